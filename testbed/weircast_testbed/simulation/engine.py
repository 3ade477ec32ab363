"""Virtual time on SimPy, and the frames that move in it."""

from collections.abc import Callable
from typing import Any

import simpy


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


class _Call(simpy.Event):
    """An event that has already succeeded; far cheaper than a process or a Timeout."""

    _ok = True
    _value = None

    def __init__(self, action: Callable[..., None], arguments: tuple[Any, ...]) -> None:
        self.callbacks = [_Call._run]  # type: ignore[list-item]
        self._action = action
        self._arguments = arguments

    def _run(self) -> None:
        self._action(*self._arguments)


class Engine(simpy.Environment):
    def after(self, delay_s: float, action: Callable[..., None], *arguments: Any) -> None:
        self.schedule(_Call(action, arguments), delay=delay_s)


class VirtualClock:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def now(self) -> float:
        return self._engine.now

    def call_at(self, when: float, callback: Callable[[], None]) -> None:
        self._engine.after(max(0.0, when - self._engine.now), callback)
