"""A port's rate and queue, as scenarios and node configs give them."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from weircast.config.fields import lower
from weircast.config.units import Rate, Size
from weircast.config.validation import Model
from weircast.dataplane.red import Red
from weircast.packets.limits import MAX_FRAME_BYTES, MAX_QUEUE_BYTES


def _fits_a_queue(size_bytes: int) -> int:
    if not MAX_FRAME_BYTES <= size_bytes <= MAX_QUEUE_BYTES:
        raise ValueError(f"must be from one frame ({MAX_FRAME_BYTES}B) to 1GB")
    return size_bytes


QueueLimit = Annotated[Size, AfterValidator(_fits_a_queue)]
Aqm = Annotated[Literal["droptail", "red"], BeforeValidator(lower)]


def default_queue_bytes(rate_bps: float | None) -> int:
    return max(64_000, round((rate_bps or 0) * 0.1 / 8))


class Egress(Model):
    """How packets wait for a link, and how fast they leave by it."""

    rate: Rate
    queue: QueueLimit = Field(default_factory=lambda link: default_queue_bytes(link.get("rate")))
    """The limit of each queue on the link; by default 100 ms of its rate, and at least 64 kB."""
    aqm: Aqm = "droptail"
    red: Red | None = None
    """RED's settings, where the defaults will not do."""

    @model_validator(mode="after")
    def _red_is_on(self) -> Self:
        if self.red and self.aqm != "red":
            raise ValueError("has settings for red, but lacks aqm: red")
        return self
