"""The shape of a scenario file. layout.py checks that its parts fit together."""

import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from weircast.config.fields import Name, Setting, Word, clean_name, lower
from weircast.config.units import Duration, Fraction, Rate, Time, parse_size
from weircast.config.validation import Many, Model
from weircast.schemes.params import PacketSize
from weircast_testbed.scenario.links import Hop, Link

FORMAT = 1
_UDP_PACKET_BYTES = 1000
_LOOKS_LIKE_A_SIZE = re.compile(r"[+-]?[\d.,]*\d(e\d+)?\s*[a-z]*", re.IGNORECASE)


def _size_or_path(text: str) -> str:
    text = text.strip()
    if not text or "\0" in text:
        raise ValueError("must be a size, such as 5MB, or the path of a file")
    if _LOOKS_LIKE_A_SIZE.fullmatch(text) and parse_size(text) <= 0:
        raise ValueError(f"{text!r} must be above zero")
    return text


class Span(Model):
    start: Time = 0.0
    stop: Time | None = None

    @model_validator(mode="after")
    def _stops_after_it_starts(self) -> Self:
        if self.stop is not None and self.stop <= self.start:
            raise ValueError("stop must be after start")
        return self

    def holds(self, time_s: float) -> bool:
        return self.start <= time_s and (self.stop is None or time_s < self.stop)


class Member(Span):
    host: Name


def _member(value: object) -> object:
    return {"host": value} if isinstance(value, str) else value


Members = Annotated[
    Many[Annotated[Member, BeforeValidator(_member, json_schema_input_type=str | Member)]],
    Field(min_length=1),
]


def stays_of(members: Iterable[Member]) -> dict[str, list[Member]]:
    """By host, in order of time. A host that comes back has several."""
    stays: dict[str, list[Member]] = {}
    for member in members:
        stays.setdefault(member.host, []).append(member)
    return {host: sorted(own, key=lambda stay: stay.start) for host, own in stays.items()}


class SessionSpec(Model):
    name: Name
    scheme: Word
    sources: Members
    receivers: Members
    params: dict[str, Setting] = {}
    file: Annotated[str, AfterValidator(_size_or_path)] | None = None
    """A file for the sources to send: its path, or the size of one to make from the seed."""

    @property
    def file_origin(self) -> int | Path | None:
        if self.file is None:
            return None
        return parse_size(self.file) if _LOOKS_LIKE_A_SIZE.fullmatch(self.file) else Path(self.file)


def _host_or_hosts(value: object) -> str | list[str]:
    if isinstance(value, str):
        return clean_name(value)
    if not (isinstance(value, list) and value and all(isinstance(each, str) for each in value)):
        raise ValueError("must be a host, or a list of hosts such as [a, b]")
    names = [clean_name(each) for each in value]
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise ValueError(f"{repeated[0]!r} is repeated")
    return names


class Flow(Span):
    """Cross traffic, which knows nothing of Weircast."""

    name: Name
    kind: Annotated[Literal["tcp", "udp"], BeforeValidator(lower)]
    a: Name = Field(alias="from")
    b: Annotated[
        str | list[str], PlainValidator(_host_or_hosts, json_schema_input_type=str | list[str])
    ] = Field(alias="to")
    """A host or, for UDP to a multicast group, the list of those that join it."""
    count: int = Field(default=1, ge=1, le=200)
    cc: Word | None = None
    """TCP's congestion control; reno by default."""
    rate: Rate | None = None
    """The rate of each UDP flow."""
    packet_size: PacketSize | None = None
    """A UDP packet's whole Ethernet frame; 1000B by default."""
    dscp: Annotated[Literal["ef"], BeforeValidator(lower)] | None = None
    """Marks UDP for expedited forwarding, as a call is."""

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        if self.kind == "udp" and (self.rate is None or self.cc):
            raise ValueError("a udp flow needs a rate, and takes no cc")
        if self.kind == "tcp" and (self.rate or self.packet_size):
            raise ValueError("a tcp flow takes neither rate nor packet_size")
        if self.kind == "tcp" and (self.is_multicast or self.dscp):
            raise ValueError("a tcp flow goes to one host, and takes no dscp")
        if self.is_multicast and self.count > 1:
            raise ValueError("a flow to a list of hosts takes no count")
        return self

    @property
    def is_multicast(self) -> bool:
        return isinstance(self.b, list)

    @property
    def receivers(self) -> list[str]:
        return self.b if isinstance(self.b, list) else [self.b]

    @property
    def packet_bytes(self) -> int:
        return self.packet_size or _UDP_PACKET_BYTES


class LinkChange(Model):
    rate: Rate | None = None
    up: bool | None = None
    loss: Fraction | None = None
    control_loss: Fraction | None = None


class Event(Model):
    """A change to one link or to one session."""

    at: Time
    link: tuple[Name, Name] | None = None
    rate: Rate | None = None
    up: bool | None = None
    loss: Fraction | None = None
    control_loss: Fraction | None = None
    back: LinkChange | None = None
    """What differs on the way from the link's second node to its first."""
    session: Name | None = None
    scheme: Word | None = None
    params: dict[str, Setting] = {}

    @model_validator(mode="after")
    def _changes_one_thing(self) -> Self:
        of_link = bool(_changes_in(self) or _changes_in(self.back))
        of_session = bool(self.scheme or self.params)
        given = (bool(self.link), of_link, bool(self.session), of_session)
        if given not in ((True, True, False, False), (False, False, True, True)):
            raise ValueError(
                "an event has either link with rate, up, loss or control_loss, "
                "or session with params or scheme"
            )
        return self

    def link_changes(self) -> dict[Hop, dict[str, Any]]:
        """For each direction, the keys of LinkChange that it sets."""
        if not self.link:
            return {}
        hop, both_ways = Hop(*self.link), _changes_in(self)
        return {hop: both_ways, hop.reverse: both_ways | _changes_in(self.back)}


def _changes_in(part: Event | LinkChange | None) -> dict[str, Any]:
    return {k: v for k, v in part or () if k in LinkChange.model_fields and v is not None}


class Scenario(Model):
    format: int = Field(default=FORMAT, ge=1)
    name: Name
    description: str = ""
    duration: Duration
    measure_from: Time = 0.0
    """The summary covers the time from here to the end."""
    seed: int = Field(default=1, ge=0, lt=2**63)
    switches: Many[Name] = Field(min_length=1)
    """Every other name in `links` is a host."""
    plain: Many[Name] | None = None
    """Those of the switches that only forward, and know nothing of Weircast."""
    links: Many[Link] = Field(min_length=1)
    sessions: Many[SessionSpec] = []
    flows: Many[Flow] = []
    events: Many[Event] = []

    def turning_points(self) -> set[float]:
        """The times of its events, and those at which anything starts or stops."""
        spans: list[Span] = [*self.flows]
        for spec in self.sessions:
            spans += [*spec.sources, *spec.receivers]
        times = {time for span in spans for time in (span.start, span.stop) if time}
        return times | {event.at for event in self.events}

    def with_files_in(self, folder: Path) -> Self:
        """This scenario with its relative paths made absolute, so that it can be stored."""
        sessions = [
            spec.model_copy(update={"file": str((folder / origin).absolute())})
            if isinstance(origin := spec.file_origin, Path)
            else spec
            for spec in self.sessions
        ]
        links = [link.with_files_in(folder) for link in self.links]
        return self.model_copy(update={"sessions": sessions, "links": links})

    def as_document(self) -> dict[str, Any]:
        """Plain values that load back to this scenario."""
        return self.model_dump(by_alias=True, exclude_none=True, mode="json")
