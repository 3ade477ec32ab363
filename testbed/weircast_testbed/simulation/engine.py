"""Virtual time on SimPy, and the frames that move in it."""

from collections.abc import Callable
from heapq import heappop, heappush
from operator import attrgetter
from typing import Any

import simpy
from simpy.events import NORMAL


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


class Engine(simpy.Environment):
    """SimPy's calendar, which here also holds bare calls: they cost far less than its events."""

    _queue: list[Any]
    now: float = property(attrgetter("_now"))  # type: ignore[assignment]

    def after(self, delay_s: float, action: Callable[..., None], *arguments: Any) -> None:
        heappush(self._queue, (self._now + delay_s, NORMAL, next(self._eid), (action, arguments)))

    def step(self) -> None:
        """Make every call that comes before the next SimPy event, and then process that."""
        queue = self._queue
        while queue and type(queue[0][3]) is tuple:
            self._now, _, _, (action, arguments) = heappop(queue)
            action(*arguments)
        super().step()


class VirtualClock:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def now(self) -> float:
        return self._engine.now

    def call_at(self, when: float, callback: Callable[[], None]) -> None:
        self._engine.after(max(0.0, when - self._engine.now), callback)
