"""Virtual time, and the frames that move in it."""

from collections.abc import Callable
from functools import partial
from heapq import heappop, heappush
from itertools import count
from operator import call
from typing import Any


class Frame:
    __slots__ = ("control", "destination", "ect", "marked", "payload", "size", "source")

    def __init__(
        self,
        source: int,
        destination: int,
        size: int,
        payload: Any,
        control: bool = False,
        ect: bool = False,
    ) -> None:
        """`payload` is a wire packet, an IGMP frame's bytes, or what a flow calls on arrival."""
        self.source = source
        self.destination = destination
        self.size = size
        self.payload = payload
        self.control = control
        self.ect = ect
        self.marked = False

    def with_mark(self) -> "Frame":
        """Copies of a multicast share one Frame, so a mark needs a new one."""
        frame = Frame(self.source, self.destination, self.size, self.payload, self.control, True)
        frame.marked = True
        return frame


class Engine:
    """A calendar of calls. Those due at one time are made in the order that they were booked."""

    def __init__(self, now: float) -> None:
        self.now = now
        self.calendar: list[tuple[float, int, Callable[[Any], object], Any]] = []
        """A heap of times, serials, actions and their one argument. Ports push to it themselves."""
        self.serials = count()

    def after(self, delay_s: float, action: Callable[..., None], *arguments: Any) -> None:
        heappush(
            self.calendar,
            (self.now + delay_s, next(self.serials), call, partial(action, *arguments)),
        )

    def run(self, until: float) -> None:
        """Make every call that is due before `until`."""
        calendar = self.calendar
        while calendar and calendar[0][0] < until:
            self.now, _, action, argument = heappop(calendar)
            action(argument)
        self.now = until


class VirtualClock:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def now(self) -> float:
        return self._engine.now

    def call_at(self, when: float, callback: Callable[[], None]) -> None:
        engine = self._engine
        at = when if when > engine.now else engine.now
        heappush(engine.calendar, (at, next(engine.serials), call, callback))
