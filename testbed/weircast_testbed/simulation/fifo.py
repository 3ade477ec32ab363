"""Frames that wait in line, in a queue or on a link."""

from librt.vecs import append, vec
from mypy_extensions import i64

from weircast_testbed.simulation.frames import NO_FRAME, Frame


class Fifo:
    """Each frame has a time, and a number that orders equal times.

    It is a ring of packed arrays. A deque is called through Python, and is large even when empty.
    """

    def __init__(self) -> None:
        self.count: i64 = 0
        self._first: i64 = 0
        self._frames, self._times, self._orders = vec[Frame](), vec[float](), vec[i64]()

    @property
    def first(self) -> Frame:
        return self._frames[self._first]

    @property
    def first_at(self) -> float:
        return self._times[self._first]

    @property
    def first_order(self) -> i64:
        return self._orders[self._first]

    def push(self, frame: Frame, at: float, order: i64) -> None:
        if self.count == len(self._frames):
            self._double()
        place = (self._first + self.count) & (len(self._frames) - 1)
        self._frames[place] = frame
        self._times[place] = at
        self._orders[place] = order
        self.count += 1

    def pop(self) -> Frame:
        frame = self._frames[self._first]
        self._frames[self._first] = NO_FRAME
        self._first = (self._first + 1) & (len(self._frames) - 1)
        self.count -= 1
        return frame

    def _double(self) -> None:
        """Frames that had wrapped round move to the new half."""
        if not self.count:
            self._frames = vec[Frame]([NO_FRAME])
            self._times, self._orders = vec[float]([0.0]), vec[i64]([0])
        for place in range(self.count):
            self._frames = append(self._frames, self._frames[place])
            self._times = append(self._times, self._times[place])
            self._orders = append(self._orders, self._orders[place])
