"""The loop that gains are made for, and the papers' formulas for them."""

from collections.abc import Mapping
from typing import NamedTuple, Self

MAX_RTT_PERIODS = 256
"""The law has one term for each period of the longest round trip."""


class Group(NamedTuple):
    """Receivers that share a round trip."""

    rtt_periods: int
    receivers: float


class Loop(NamedTuple):
    groups: tuple[Group, ...]
    """Nearest first."""
    sources: int = 1
    hops: int = 2

    @classmethod
    def of(cls, receivers_by_rtt: Mapping[int, float], sources: int = 1, hops: int = 2) -> Self:
        return cls(tuple(Group(*item) for item in sorted(receivers_by_rtt.items())), sources, hops)

    @property
    def tau(self) -> int:
        return self.groups[-1].rtt_periods

    @property
    def receivers(self) -> float:
        return sum(group.receivers for group in self.groups)

    @property
    def lag_periods(self) -> int:
        """How far a report may trail its round trip: it waits for an FCP at each further switch."""
        return self.hops - 2


class Gains(NamedTuple):
    """Of (3). Mahmoud's p, g and r."""

    a: float
    b: tuple[float, ...]
    c: float
    epsilon: float | None = None
    """What they were made from, if the formulas made them."""


def whole_periods(rtt_s: float, period_s: float) -> int:
    return min(max(1, round(rtt_s / period_s)), MAX_RTT_PERIODS)


def from_epsilon(loop: Loop, epsilon: float, derivative: float) -> Gains:
    """The papers' gains, which assume one source.

    A `derivative` of 1 gives SPID's (18) to (20), and 0 gives SPI's (28) and (29).
    """
    a = ((loop.tau + 2 * derivative) * epsilon - 1) / loop.receivers
    c = -derivative * epsilon / loop.groups[-1].receivers if derivative else 0.0
    receivers_at = dict(loop.groups)
    b, nearer = [], 0.0
    for j in range(1, loop.tau + 1):
        just_passed = receivers_at.get(j - 1, 0)
        nearer += just_passed
        b.append(j * epsilon - 1 - a * nearer - c * just_passed)
    return Gains(a, tuple(b), c, epsilon)
