"""The rate law within a layer (section 2.2), which users may replace."""

from abc import ABC, abstractmethod
from typing import Any


class RateLaw(ABC):
    """One for each layer, made anew when the layer turns on.

    Each method returns the new rate in bit/s. The caller keeps it within limits.
    """

    def __init__(self, params: Any) -> None:
        self.params = params

    @abstractmethod
    def decrease(self, rate_bps: float, srtt_s: float, now: float) -> float:
        """The CR reported a loss. Called at most once in an SRTT."""

    @abstractmethod
    def increase(self, rate_bps: float, srtt_s: float, now: float) -> float:
        """An SRTT passed with no loss at the CR."""


class Aimd(RateLaw):
    def decrease(self, rate_bps: float, srtt_s: float, now: float) -> float:
        return rate_bps / 2

    def increase(self, rate_bps: float, srtt_s: float, now: float) -> float:
        packet_bits: int = 8 * self.params.packet_size
        return rate_bps + packet_bits / srtt_s
