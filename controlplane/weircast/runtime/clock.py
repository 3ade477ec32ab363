"""Time as nodes see it. Real or simulated, it is always scenario time, in seconds."""

import math
from collections.abc import Callable
from functools import partial
from typing import Final

from mypy_extensions import mypyc_attr


@mypyc_attr(allow_interpreted_subclasses=True)
class Clock:
    def now(self) -> float:
        raise NotImplementedError

    def call_at(self, when: float, callback: Callable[[], None]) -> None:
        raise NotImplementedError

    def ring_at(self, when: float, alarm: "Alarm") -> None:
        self.call_at(when, partial(alarm.ring, when))


class Alarm:
    """A timer that is cheap to move: putting it off schedules nothing new."""

    def __init__(self, clock: Clock, callback: Callable[[], None]) -> None:
        self._clock: Final = clock
        self._callback: Final = callback
        self._due = math.inf
        self._scheduled = math.inf

    def set(self, when: float) -> None:
        """Ring at `when` and at no time set earlier. Infinity turns the alarm off."""
        self._due = when
        if when < self._scheduled:
            self._scheduled = when
            self._clock.ring_at(when, self)

    def ring(self, scheduled: float) -> None:
        """For its clock to call."""
        if scheduled != self._scheduled:
            return
        self._scheduled = math.inf
        if self._due <= scheduled:
            self._due = math.inf
            self._callback()
        else:
            self.set(self._due)
