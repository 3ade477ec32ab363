"""The frames that wait in one queue."""

from librt.vecs import append, vec
from mypy_extensions import i64

from weircast_testbed.simulation.frames import NO_FRAME, Frame


class Fifo:
    """A ring. A deque is called through Python, and is large even when empty."""

    def __init__(self) -> None:
        self.count: i64 = 0
        self._first: i64 = 0
        self._frames = vec[Frame]()

    @property
    def first(self) -> Frame:
        return self._frames[self._first]

    def push(self, frame: Frame) -> None:
        if not len(self._frames):
            self._frames = append(self._frames, frame)
        elif self.count == len(self._frames):
            for place in range(self.count):  # frames that had wrapped round move to the new half
                self._frames = append(self._frames, self._frames[place])
        self._frames[(self._first + self.count) & (len(self._frames) - 1)] = frame
        self.count += 1

    def pop(self) -> Frame:
        frame = self._frames[self._first]
        self._frames[self._first] = NO_FRAME
        self._first = (self._first + 1) & (len(self._frames) - 1)
        self.count -= 1
        return frame
