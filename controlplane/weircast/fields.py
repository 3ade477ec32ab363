"""Kinds of value that scenarios and node configs share."""

import unicodedata
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from weircast.dataplane.red import Red
from weircast.limits import MAX_FRAME_BYTES, MAX_QUEUE_BYTES
from weircast.units import Rate, Size
from weircast.validation import Model

MAX_NAME_CHARACTERS = 200


def _name(text: str) -> str:
    text = unicodedata.normalize("NFC", text.strip())
    if not 0 < len(text) <= MAX_NAME_CHARACTERS:
        raise ValueError(f"a name must have from 1 to {MAX_NAME_CHARACTERS} characters")
    if any(unicodedata.category(character) == "Cc" for character in text):
        raise ValueError(f"{text!r} holds a control character")
    return text


def lower(value: object) -> object:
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
Word = Annotated[str, BeforeValidator(lower)]
_Scalar = str | float | bool
Setting = Annotated[
    str | dict[str, str],
    BeforeValidator(_setting, json_schema_input_type=_Scalar | dict[str, _Scalar]),
]


class Egress(Model):
    """How packets wait for a link, and how fast they leave by it."""

    rate: Rate
    queue: Annotated[Size, AfterValidator(_fits_a_queue)] = Field(
        default_factory=lambda link: max(64_000, round(link.get("rate", 0) * 0.1 / 8))
    )
    """The limit of each queue on the link; by default 100 ms of its rate, and at least 64 kB."""
    aqm: Annotated[Literal["droptail", "red"], BeforeValidator(lower)] = "droptail"
    red: Red | None = None
    """RED's settings, where the defaults will not do."""

    @model_validator(mode="after")
    def _red_is_on(self) -> Self:
        if self.red and self.aqm != "red":
            raise ValueError("has settings for red, but lacks aqm: red")
        return self
