"""Measures a receiver's path in short steps: its queue, its losses, and the rate it carries."""

from statistics import linear_regression
from typing import NamedTuple

STEP_S = 0.25
STEP_PACKETS = 8
"""A step lasts at least `STEP_S`, a round trip, and this many packets."""


class Step(NamedTuple):
    began: float
    ended: float
    received: int
    lost: int
    queue_s: float
    """The least that any packet waited, so that a burst or a stalled host is not a queue."""
    slope: float
    """The seconds of waiting that each second added."""

    @property
    def carried(self) -> float:
        """The rate at which packets arrived, as a part of the rate at which they were sent."""
        return self.received / (self.received + self.lost) * (1 - self.slope)


class Gauge:
    def __init__(self) -> None:
        self._arrivals: list[float] = []
        self._waits_s: list[float] = []
        self._lost = 0

    def on_packet(self, waited_s: float, lost: int, now: float) -> None:
        self._arrivals.append(now)
        self._waits_s.append(waited_s)
        self._lost += lost

    def finished_step(self, rtt_s: float) -> Step | None:
        """Its last packet also opens the next step."""
        arrivals, waits_s, received = self._arrivals, self._waits_s, len(self._arrivals) - 1
        if received < STEP_PACKETS or arrivals[-1] - arrivals[0] < max(STEP_S, rtt_s):
            return None
        slope = linear_regression(arrivals, waits_s).slope
        step = Step(arrivals[0], arrivals[-1], received, self._lost, min(waits_s[1:]), slope)
        self._arrivals, self._waits_s, self._lost = arrivals[-1:], waits_s[-1:], 0
        return step
