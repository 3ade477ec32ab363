"""The pieces of the last few seconds, from which repairs are made and undone."""

from collections import deque

from weircast.relay.formats import LONGEST_REPAIR_S, MOST_APART

_KEPT_S = 1.25 * LONGEST_REPAIR_S
MOST_KEPT = MOST_APART // 2


class History:
    def __init__(self) -> None:
        self.bodies: dict[int, bytes] = {}
        self._times: deque[tuple[float, int]] = deque()

    def add(self, number: int, body: bytes, now: float) -> None:
        self.bodies[number] = body
        self._times.append((now, number))
        while self._times[0][0] < now - _KEPT_S or len(self._times) > MOST_KEPT:
            self.bodies.pop(self._times.popleft()[1], None)
