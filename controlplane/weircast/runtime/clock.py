"""Time as nodes see it. Real or simulated, it is always scenario time, in seconds."""

import math
from collections.abc import Callable
from typing import Protocol


class Clock(Protocol):
    def now(self) -> float: ...

    def call_at(self, when: float, callback: Callable[[], None]) -> None: ...


class Alarm:
    """A timer that is cheap to move: putting it off schedules nothing new."""

    def __init__(self, clock: Clock, callback: Callable[[], None]) -> None:
        self._clock = clock
        self._callback = callback
        self._due = math.inf
        self._scheduled = math.inf

    def set(self, when: float) -> None:
        """Ring at `when` and at no time set earlier. Infinity turns the alarm off."""
        self._due = when
        if when < self._scheduled:
            self._scheduled = when
            self._clock.call_at(when, lambda: self._ring(when))

    def _ring(self, scheduled: float) -> None:
        if scheduled != self._scheduled:
            return
        self._scheduled = math.inf
        if self._due <= scheduled:
            self._due = math.inf
            self._callback()
        else:
            self.set(self._due)
