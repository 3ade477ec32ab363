"""Finds the losses in one layer's sequence numbers (section 1.3.1)."""

from functools import partial
from typing import NamedTuple

from weircast.packets.wire import U32
from weircast.packets.wrapping import distance

LATER_PACKETS = 3
"""A gap with this many packets behind it is a loss."""


class Loss(NamedTuple):
    packets: int
    past: int
    """How far the newest packet is beyond the first that was lost."""


class Gaps:
    def __init__(self) -> None:
        self.opened_at = 0.0
        """When the latest gap first showed."""
        self._next: int | None = None
        self._beyond: set[int] = set()

    @property
    def is_loss(self) -> bool:
        return len(self._beyond) >= LATER_PACKETS

    def is_news(self, sequence: int) -> bool:
        """Whether a packet is neither a duplicate nor given up for lost."""
        if self._next is None:
            return True
        return distance(self._next, sequence) >= 0 and sequence not in self._beyond

    def add(self, sequence: int, now: float) -> int:
        """Returns how many packets this one puts in order."""
        expected = sequence if self._next is None else self._next
        beyond, in_order = self._beyond, 0
        if not beyond:
            self.opened_at = now
        beyond.add(sequence)
        while expected in beyond:
            beyond.remove(expected)
            expected, in_order = (expected + 1) & U32, in_order + 1
        self._next = expected
        return in_order

    def give_up(self) -> Loss:
        """Stop waiting for what is missing."""
        if self._next is None or not self._beyond:
            return Loss(0, 0)
        newest = max(self._beyond, key=partial(distance, self._next))
        past = distance(self._next, newest)
        loss = Loss(past + 1 - len(self._beyond), past)
        self._next = (newest + 1) & U32
        self._beyond.clear()
        return loss

    def resynchronize(self) -> None:
        """Take the next packet to be in order, whatever its number."""
        self._next = None
        self._beyond.clear()
