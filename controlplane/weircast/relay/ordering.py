"""Puts one stream's pieces in order, and its datagrams together again."""

import math

from weircast.packets.wrapping import distance
from weircast.relay.formats import Mark, Piece, Repair
from weircast.relay.gaps import Gaps
from weircast.relay.history import MOST_KEPT, History

_ALWAYS_ASKED = 32
"""The last pieces of any gap, and the first of a stream."""


class Ordering:
    def __init__(self, repair_s: float, rtt_s: float) -> None:
        self.gaps = Gaps(repair_s, rtt_s)
        self.repaired = self.missing = 0
        """Pieces: those that repairs brought, and those that were given up."""
        self.broken = 0
        """Datagrams that came only in part."""
        self._repair_s = repair_s
        self._history = History()
        self._held: dict[int, bytes] = {}
        self._next = self._end = 0
        """The piece to pass on next, and the one after the last that is known to exist."""
        self._heard_at: float | None = None
        self._parts: list[bytes] | None = None
        """Of the datagram in hand; None while the rest of a broken one goes by."""

    @property
    def wake_at(self) -> float:
        """Minus infinity if more can be taken at once."""
        if self._next == self._end:
            return math.inf
        number, deadline = self.gaps.first() or (self._end, math.inf)
        return deadline if number == self._next else -math.inf

    def hear(self, message: Piece | Mark | Repair, now: float) -> None:
        """Raises WireError."""
        if isinstance(message, Repair):
            self._mend(message, now)
            return
        if self._heard_at is None and message.number > _ALWAYS_ASKED:
            self._next = self._end = message.number
        number = self._end + distance(self._end, message.number)
        if number >= self._end:
            self._reach(number, now)
        if isinstance(message, Piece):
            self._end = max(self._end, number + 1)
            self._keep(number, message.body, now, is_repaired=False)

    def take(self, now: float, most: int) -> list[bytes]:
        """The datagrams that `most` more pieces complete."""
        datagrams = []
        while most and self.wake_at <= now:
            if body := self._held.pop(self._next, None):
                self._next, most = self._next + 1, most - 1
                if (datagram := self._assemble(body)) is not None:
                    datagrams.append(datagram)
            else:
                self._give_up(now)
        return datagrams

    def _reach(self, number: int, now: float) -> None:
        """Of a long outage, only the end is worth asking for."""
        missed = range(self._end, number)
        silence_s = 0.0 if self._heard_at is None else now - self._heard_at
        fresh = len(missed) * self._repair_s / max(silence_s, self._repair_s, 1e-9)
        if len(missed) > MOST_KEPT:
            self.missing += number - self._next
            self._held.clear()
            while awaited := self.gaps.first():
                self.gaps.close(awaited[0], now, is_repaired=False)
            self._next, missed = number, range(0)
            self._break()
        self.gaps.open(missed[-max(_ALWAYS_ASKED, round(fresh)) :], now)
        self._end, self._heard_at = number, now

    def _keep(self, number: int, body: bytes, now: float, *, is_repaired: bool) -> None:
        if number >= self._next and number not in self._held:
            self._held[number] = body
            self._history.add(number, body, now)
            self.gaps.close(number, now, is_repaired=is_repaired)
            self.repaired += is_repaired

    def _mend(self, repair: Repair, now: float) -> None:
        numbers = {self._end + distance(self._end, number) for number in repair.numbers}
        known = self._history.bodies
        lacking = [number for number in numbers if number not in known]
        if len(lacking) == 1 and self._next <= lacking[0] < self._end:
            body = repair.without(known[number] for number in numbers if number in known)
            self._keep(lacking[0], body, now, is_repaired=True)

    def _give_up(self, now: float) -> None:
        self.gaps.close(self._next, now, is_repaired=False)
        self._next += 1
        self.missing += 1
        self._break()

    def _break(self) -> None:
        self.broken += bool(self._parts)
        self._parts = None

    def _assemble(self, body: bytes) -> bytes | None:
        index, count = body[:2]
        if index == 0:
            self._parts = []
        if self._parts is None or len(self._parts) != index:
            self._break()
            return None
        self._parts.append(body[2:])
        if index + 1 < count:
            return None
        datagram, self._parts = b"".join(self._parts), None
        return datagram
