"""The pieces that a receiver lacks: when to ask for each, and when to give it up."""

import math
from collections import deque
from dataclasses import dataclass
from statistics import median

from weircast.relay.formats import MOST_LISTED, Wants
from weircast.relay.repairs import REPAIR_PART

_REORDERING_S = 0.003
_LEAST_INTERVAL_S = 0.01
_SLACK_S = 0.025
"""For a request to wait at the source, beyond the usual time that a repair takes."""
_SAMPLES = 15
_JUDGED_PIECES, _LONGEST_COUNTED_GAP = 200, 8
"""An outage is one gap, and says little of what the path can carry."""
_LONGEST_QUIET = 64


@dataclass
class _Gap:
    deadline: float
    ask_at: float
    first_asked: float | None = None


class _Backoff:
    """Loss that repairs could not make up for is thinning or overload, which they would add to."""

    def __init__(self) -> None:
        self.quiet = 0
        """For how many more stretches of pieces nothing is asked."""
        self._pause = self._calm = self._pieces = self._missed = 0

    def count(self, missed: int) -> None:
        self._missed += min(missed, _LONGEST_COUNTED_GAP)
        self._pieces += min(missed, _LONGEST_COUNTED_GAP) + 1
        if self._pieces < _JUDGED_PIECES:
            return
        is_beyond_repair = self._missed > REPAIR_PART * self._pieces
        self._pieces = self._missed = 0
        if self.quiet:
            self.quiet = max(self.quiet - 1, is_beyond_repair)
        elif is_beyond_repair:
            self._calm, self._pause = 0, min(_LONGEST_QUIET, 2 * self._pause or 1)
            self.quiet = self._pause
        else:
            self._calm += 1
            self._pause *= self._calm < _LONGEST_QUIET


class Gaps:
    def __init__(self, repair_s: float, rtt_s: float) -> None:
        self._repair_s = repair_s
        self._gaps: dict[int, _Gap] = {}
        """In order of number."""
        self._took_s = deque([rtt_s], _SAMPLES)
        self._backoff = _Backoff()
        self._asked_at = -math.inf
        self.ask_at = math.inf

    def open(self, missed: range, now: float) -> None:
        """Call this for each piece or mark that comes in order, with those just before it."""
        self._backoff.count(len(missed))
        if not (missed and self._repair_s):
            return
        is_asking = not self._backoff.quiet
        ask_at = max(now + _REORDERING_S, self._asked_at + _LEAST_INTERVAL_S)
        for number in missed[max(0, len(missed) + len(self._gaps) - MOST_LISTED) :]:
            self._gaps[number] = _Gap(now + self._repair_s, ask_at if is_asking else math.inf)
        if is_asking:
            self.ask_at = min(self.ask_at, ask_at)

    def close(self, number: int, now: float, *, is_repaired: bool) -> None:
        gap = self._gaps.pop(number, None)
        if gap and gap.first_asked is not None and is_repaired:
            self._took_s.append(now - gap.first_asked)

    def first(self) -> tuple[int, float] | None:
        """The lowest number that is still awaited, and until when."""
        return next(((number, gap.deadline) for number, gap in self._gaps.items()), None)

    def wants(self, now: float) -> Wants | None:
        if now < self.ask_at:
            return None
        usual_s, wanted = median(self._took_s), []
        for number, gap in self._gaps.items():
            if gap.ask_at <= now:
                wanted.append(number)
                gap.first_asked = now if gap.first_asked is None else gap.first_asked
                # On a long path, the last chance comes before the answer to this one.
                last_chance = gap.deadline - usual_s - _SLACK_S
                again = min(now + usual_s + _SLACK_S, last_chance)
                gap.ask_at = again if again >= now + _LEAST_INTERVAL_S else math.inf
        soonest = min((gap.ask_at for gap in self._gaps.values()), default=math.inf)
        self._asked_at = now if wanted else self._asked_at
        self.ask_at = max(soonest, self._asked_at + _LEAST_INTERVAL_S)
        return Wants(wanted, sorted(self._gaps.keys() - {*wanted})) if wanted else None
