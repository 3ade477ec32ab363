"""Gentle RED's settings, and the fixed-point form that both data planes compute with."""

import math
from typing import NamedTuple, Self

from pydantic import Field, model_validator

from weircast.config.units import Fraction
from weircast.config.validation import Model

TYPICAL_FRAME_BYTES = 1000
"""An idle queue's average decays as if frames of this size found it empty."""


class FixedPointRed(NamedTuple):
    """Thresholds are in bytes, the probability in 2**-16, and slopes in 2**-32 a byte."""

    min: int
    max: int
    probability: int
    slope: int
    gentle_slope: int
    weight_shift: int
    idle_halvings: int
    """How often the average halves in an idle microsecond, in units of 2**-32."""


class Red(Model):
    min: Fraction = 0.1
    """The average depth at which drops begin, as a part of the queue's limit."""
    max: Fraction = 0.4
    """The average depth at which the chance is `probability`. At twice this, it is certain."""
    probability: Fraction = 0.1
    weight_shift: int = Field(default=9, ge=0, le=16)
    """Each packet moves the average by 2**-weight_shift of the way to the depth."""

    @model_validator(mode="after")
    def _thresholds_are_ordered(self) -> Self:
        if self.min >= self.max:
            raise ValueError("min must be below max")
        return self

    def half_life_s(self, rate_bps: float) -> float:
        return math.log(2) * (1 << self.weight_shift) * TYPICAL_FRAME_BYTES * 8 / rate_bps

    def fixed_point(self, queue_bytes: int, rate_bps: float) -> FixedPointRed:
        low = round(self.min * queue_bytes)
        high = max(low + 2, round(self.max * queue_bytes))
        return FixedPointRed(
            low,
            high,
            round(self.probability * 2**16),
            round(self.probability * 2**32 / (high - low)),
            round((1 - self.probability) * 2**32 / high),
            self.weight_shift,
            min(2**32 - 1, round(2**32 / (self.half_life_s(rate_bps) * 1e6))),
        )
