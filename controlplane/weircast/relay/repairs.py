"""Decides what a source sends again, and combines what different receivers want.

Twenty receivers that each lose 1% miss 18% of the pieces between them. But they miss different
ones, so the XOR of one piece for each of them repairs them all.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from weircast.relay.formats import MOST_COMBINED, Repair, Wants, blend

REPAIR_PART = 0.25
"""Repairs for each piece sent, at most, so that no receiver can crowd out the stream."""
_FIRST_CREDIT, _MOST_CREDIT = 32, 256
_GATHER_S = 0.03
"""A request waits this long for others to combine with, if other receivers have been asking."""
_COMPANY_S = 2.0
_STALE_S = 0.25
"""A receiver that still has a use for a piece will have asked again by then."""
_MOST_ASKERS = 1024


@dataclass
class _Asker:
    wanted: set[int] = field(default_factory=set)
    lacking: set[int] = field(default_factory=set)
    asked_at: float = 0.0


class Repairs:
    def __init__(self, sent: Mapping[int, bytes]) -> None:
        """`sent` has the bodies of the pieces that can still be sent again."""
        self.count = 0
        self._sent = sent
        self._askers: dict[int, _Asker] = {}
        self._credit: float = _FIRST_CREDIT
        self._due = math.inf
        self._latest: tuple[int | None, float] = None, -math.inf
        self._company_until = -math.inf

    def earn(self) -> None:
        """Call this for each new piece."""
        self._credit = min(_MOST_CREDIT, self._credit + REPAIR_PART)

    def hear(self, sender: int, wants: Wants, now: float) -> None:
        if sender not in self._askers and len(self._askers) >= _MOST_ASKERS:
            return
        if self._latest[0] != sender:
            self._company_until = self._latest[1] + _COMPANY_S
        self._latest = sender, now
        asker = self._askers.setdefault(sender, _Asker())
        asker.lacking, asker.asked_at = {*wants.wanted, *wants.awaited}, now
        asker.wanted = (asker.wanted & asker.lacking).union(wants.wanted)
        self._due = min(self._due, now + _GATHER_S * (now < self._company_until))

    def take(self, now: float) -> Repair | None:
        if now < self._due or self._credit < 1:
            return None
        numbers = self._choose(now)
        if not self._askers:
            self._due = math.inf
        if not numbers:
            return None
        self._credit -= 1
        self.count += 1
        return Repair(sorted(numbers), blend(self._sent[number] for number in numbers))

    def _choose(self, now: float) -> set[int]:
        """Each receiver that it is meant for must lack just one of them."""
        chosen, barred = set[int](), set[int]()
        for sender, asker in list(self._askers.items()):
            asker.wanted = {number for number in asker.wanted if number in self._sent}
            if now > asker.asked_at + _STALE_S:
                asker.wanted.clear()
            free = asker.wanted - barred
            if free and len(chosen) < MOST_COMBINED and chosen.isdisjoint(asker.lacking):
                chosen.add(min(free))
            if len(its := chosen & asker.lacking) == 1 and its <= asker.wanted:
                barred |= asker.lacking
                asker.wanted -= its
                asker.lacking -= its
                self._askers[sender] = self._askers.pop(sender)  # the others come first next time
            if not asker.wanted:
                del self._askers[sender]
        return chosen
