"""Frames on their way. Each passes through here on every link, and nothing is made for it."""

import math
from typing import Final

from librt.vecs import append, vec
from mypy_extensions import i64

from weircast_testbed.simulation.engine import Engine, Event
from weircast_testbed.simulation.frames import NO_FRAME, Frame, Recipient

_NOBODY: Final = Recipient()


class Lane(Event):
    """Frames that arrive in the order of sending. Only the first is in the engine's heap.

    They wait in a ring of packed arrays, since a chain of objects would keep missing the cache.
    """

    def __init__(self, engine: Engine, not_before: float = -math.inf) -> None:
        self._engine: Final = engine
        self._last_at = not_before
        self._frame, self._recipient = NO_FRAME, _NOBODY
        """The first. It leaves the ring a turn early, so it is in the cache when it is due."""
        self._first: i64 = 0
        self._count: i64 = 0
        self._times, self._orders = vec[float]([0.0]), vec[i64]([0])
        self._frames, self._recipients = vec[Frame]([NO_FRAME]), vec[Recipient]([_NOBODY])

    def send(self, at: float, frame: Frame, recipient: Recipient) -> None:
        """It comes later than `at` if it would overtake."""
        if at > self._last_at:
            self._last_at = at
        if self._frame is NO_FRAME:
            self._frame, self._recipient = frame, recipient
            self._engine.book(self._last_at, self)
            return
        if self._count == len(self._times):
            self._double()
        place = (self._first + self._count) & (len(self._times) - 1)
        self._times[place] = self._last_at
        self._orders[place] = self._engine.next_order()
        self._frames[place] = frame
        self._recipients[place] = recipient
        self._count += 1

    def happen(self) -> None:
        frame, recipient, first = self._frame, self._recipient, self._first
        if self._count:
            self._count -= 1
            self._first = (first + 1) & (len(self._times) - 1)
            self._engine.add(self._times[first], self._orders[first], self)
            self._frame = self._frames[first]
            self._recipient = self._recipients[first]
            self._frames[first] = NO_FRAME
        else:
            self._frame = NO_FRAME
        recipient.receive(frame)

    def _double(self) -> None:
        """Frames that had wrapped round move to the new half."""
        for place in range(self._count):
            self._times = append(self._times, self._times[place])
            self._orders = append(self._orders, self._orders[place])
            self._frames = append(self._frames, self._frames[place])
            self._recipients = append(self._recipients, self._recipients[place])


class Lanes:
    """Frames that take equally long cannot overtake each other, whichever links they are on.

    So they share a lane, and a network of many like links has few.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._by_time: dict[float, Lane] = {}

    def taking(self, crossing_s: float) -> Lane:
        if (lane := self._by_time.get(crossing_s)) is None:
            lane = self._by_time[crossing_s] = Lane(self._engine)
        return lane

    def unshared(self, not_before: float) -> Lane:
        return Lane(self._engine, not_before)
