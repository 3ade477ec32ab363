"""When a receiver may join, and how many layers at once. Leaves never wait."""

import math

from weircast.packets.wire import Data

CHANGE_S = 6.0
"""From the first leave on, each change is paid off over this time, which allows ten a minute."""
CREDIT_S = 3.0
"""A join waits until no more than this is owed."""
MOST_OWED_S = 30.0
EPOCHS = 1 << 16


class Joins:
    def __init__(self) -> None:
        self.stride = 1
        """The most layers that the next join may add."""
        self._turn = 0
        self._left_in_turn: int | None = None
        self._paid_at = -math.inf

    @property
    def has_left(self) -> bool:
        return self._left_in_turn is not None

    def follow_source(self, packet: Data, period_s: float) -> None:
        """Turns go by the source's clock, so that receivers behind one link try a layer together.

        The epoch is random, which keeps sessions out of step.
        """
        self._turn = int(packet.sent_us / 1e6 / period_s + packet.epoch / EPOCHS)

    def is_open(self, now: float) -> bool:
        return self._turn != self._left_in_turn and now + CREDIT_S >= self._paid_at

    def on_join(self, now: float) -> None:
        self.stride += 1
        if self.has_left:
            self._charge(now)

    def on_leave(self, now: float) -> None:
        self.stride, self._left_in_turn = 1, self._turn
        self._charge(now)

    def _charge(self, now: float) -> None:
        self._paid_at = min(max(self._paid_at, now) + CHANGE_S, now + MOST_OWED_S)
