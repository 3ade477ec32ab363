"""The shape of a scenario file. layout.py checks that its parts fit together."""

import unicodedata
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from weircast.dataplane.red import Red
from weircast.limits import MAX_FRAME_BYTES, MAX_QUEUE_BYTES
from weircast.schemes.params import PacketSize
from weircast.units import Duration, Fraction, Rate, Size, Time
from weircast.validation import Model

FORMAT = 1
MAX_NAME_CHARACTERS = 200


def _name(text: str) -> str:
    text = unicodedata.normalize("NFC", text.strip())
    if not 0 < len(text) <= MAX_NAME_CHARACTERS:
        raise ValueError(f"a name must have from 1 to {MAX_NAME_CHARACTERS} characters")
    if any(unicodedata.category(character) == "Cc" for character in text):
        raise ValueError(f"{text!r} holds a control character")
    return text


def _lower(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _setting(value: object) -> object:
    if isinstance(value, dict) and all(isinstance(each, str) for each in value.values()):
        return {_name(node): each for node, each in value.items()}
    if not isinstance(value, str):
        raise ValueError("must be one value, or a mapping from node names to values")
    return value


def _fits_a_queue(size_bytes: int) -> int:
    if not MAX_FRAME_BYTES <= size_bytes <= MAX_QUEUE_BYTES:
        raise ValueError(f"must be from one frame ({MAX_FRAME_BYTES}B) to 1GB")
    return size_bytes


Name = Annotated[str, AfterValidator(_name)]
Word = Annotated[str, BeforeValidator(_lower)]
_Scalar = str | float | bool
Setting = Annotated[
    str | dict[str, str],
    BeforeValidator(_setting, json_schema_input_type=_Scalar | dict[str, _Scalar]),
]


class Link(Model):
    """Full duplex, and the same both ways."""

    a: Name = Field(alias="from")
    b: Name = Field(alias="to")
    rate: Rate
    delay: Time = 0.0
    """One way."""
    queue: Annotated[Size, AfterValidator(_fits_a_queue)] = Field(
        default_factory=lambda link: max(64_000, round(link.get("rate", 0) * 0.1 / 8))
    )
    """The limit of each queue on the link; by default 100 ms of its rate, and at least 64 kB."""
    aqm: Annotated[Literal["droptail", "red"], BeforeValidator(_lower)] = "droptail"
    red: Red | None = None
    """RED's settings, where the defaults will not do."""
    loss: Fraction = 0.0
    control_loss: Fraction = 0.0
    """Further loss, of FCPs, BCPs and IGMP alone."""

    @model_validator(mode="after")
    def _red_is_on(self) -> Self:
        if self.red and self.aqm != "red":
            raise ValueError("has settings for red, but lacks aqm: red")
        return self


class Span(Model):
    start: Time = 0.0
    stop: Time | None = None

    @model_validator(mode="after")
    def _stops_after_it_starts(self) -> Self:
        if self.stop is not None and self.stop <= self.start:
            raise ValueError("stop must be after start")
        return self


class Member(Span):
    host: Name


def _member(value: object) -> object:
    return {"host": value} if isinstance(value, str) else value


Members = Annotated[
    list[Annotated[Member, BeforeValidator(_member, json_schema_input_type=str | Member)]],
    Field(min_length=1),
]


class SessionSpec(Model):
    name: Name
    scheme: Word
    sources: Members
    receivers: Members
    params: dict[str, Setting] = {}


class Flow(Span):
    """Unicast cross traffic."""

    name: Name
    kind: Annotated[Literal["tcp", "udp"], BeforeValidator(_lower)]
    a: Name = Field(alias="from")
    b: Name = Field(alias="to")
    count: int = Field(default=1, ge=1, le=200)
    cc: Word | None = None
    """TCP's congestion control; reno by default."""
    rate: Rate | None = None
    """The rate of each UDP flow."""
    packet_size: PacketSize | None = None
    """A UDP packet's whole Ethernet frame; 1000B by default."""

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        if self.kind == "udp" and (self.rate is None or self.cc):
            raise ValueError("a udp flow needs a rate, and takes no cc")
        if self.kind == "tcp" and (self.rate or self.packet_size):
            raise ValueError("a tcp flow takes neither rate nor packet_size")
        return self


class Event(Model):
    """A change to one link or to one session."""

    at: Time
    link: tuple[Name, Name] | None = None
    rate: Rate | None = None
    up: bool | None = None
    loss: Fraction | None = None
    control_loss: Fraction | None = None
    session: Name | None = None
    scheme: Word | None = None
    params: dict[str, Setting] = {}

    @model_validator(mode="after")
    def _changes_one_thing(self) -> Self:
        of_link = (self.rate, self.up, self.loss, self.control_loss) != (None,) * 4
        of_session = bool(self.scheme or self.params)
        given = (bool(self.link), of_link, bool(self.session), of_session)
        if given not in ((True, True, False, False), (False, False, True, True)):
            raise ValueError(
                "an event has either link with rate, up, loss or control_loss, "
                "or session with params or scheme"
            )
        return self


class Scenario(Model):
    format: int = Field(default=FORMAT, ge=1)
    name: Name
    description: str = ""
    duration: Duration
    measure_from: Time = 0.0
    """The summary covers the time from here to the end."""
    seed: int = Field(default=1, ge=0, lt=2**63)
    switches: list[Name] = Field(min_length=1)
    """Every other name in `links` is a host."""
    links: list[Link] = Field(min_length=1)
    sessions: list[SessionSpec] = []
    flows: list[Flow] = []
    events: list[Event] = []

    def as_document(self) -> dict[str, Any]:
        """Plain values that load back to this scenario."""
        return self.model_dump(by_alias=True, exclude_none=True, mode="json")
