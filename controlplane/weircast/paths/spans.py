"""What passed on a path between two of its FCPs."""

from typing import Final

from librt.vecs import append, vec
from mypy_extensions import i64, mypyc_attr

_KEPT: Final = 256
"""Steps, which hold half a second down to a period of 2 ms."""
_FIELDS: Final = 5


@mypyc_attr(acyclic=True, free_list_len=1)
class Span:
    def __init__(
        self, sending_s: float, arriving_s: float, sent_bits: float, arrived_bits: float, marks: int
    ) -> None:
        self.sending_s, self.arriving_s = sending_s, arriving_s
        self.sent_bits, self.arrived_bits, self.marks = sent_bits, arrived_bits, marks

    @property
    def lost_bits(self) -> float:
        return self.sent_bits - self.arrived_bits

    @property
    def loss(self) -> float:
        return self.lost_bits / max(1, self.sent_bits)

    @property
    def growth_s(self) -> float:
        """Of the queue."""
        return self.arriving_s - self.sending_s

    @property
    def arrived_bps(self) -> float:
        return self.arrived_bits / self.arriving_s

    def since(self, earlier: "Span") -> "Span":
        return self.plus(earlier, times=-1)

    def plus(self, other: "Span", times: int = 1) -> "Span":
        return Span(
            self.sending_s + times * other.sending_s,
            self.arriving_s + times * other.arriving_s,
            self.sent_bits + times * other.sent_bits,
            self.arrived_bits + times * other.arrived_bits,
            self.marks + times * other.marks,
        )


class RecentSteps:
    """The running total after each of the latest steps, in a ring of packed numbers."""

    def __init__(self) -> None:
        self._totals = vec[float]([0.0] * _FIELDS)
        self._latest: i64 = 0

    def add(self, step: Span) -> None:
        total = self._total(self._latest).plus(step)
        self._latest = place = (self._latest + _FIELDS) % (_KEPT * _FIELDS)
        while len(self._totals) < place + _FIELDS:
            self._totals = append(self._totals, 0.0)
        self._totals[place] = total.sending_s
        self._totals[place + 1] = total.arriving_s
        self._totals[place + 2] = total.sent_bits
        self._totals[place + 3] = total.arrived_bits
        self._totals[place + 4] = total.marks

    def shortest(self, least_s: float, least_bits: float, enough_s: float) -> Span:
        """The latest span of `least_s` that holds `least_bits` or lasts `enough_s`, or else all."""
        totals, latest = self._totals, self._latest
        place = latest
        for _ in range(len(totals) // _FIELDS - 1):
            arriving_s = totals[latest + 1] - totals[place + 1]
            sent_bits = totals[latest + 2] - totals[place + 2]
            if arriving_s >= least_s and (sent_bits >= least_bits or arriving_s >= enough_s):
                break
            place = (place or len(totals)) - _FIELDS
        return self._total(latest).since(self._total(place))

    def _total(self, place: i64) -> Span:
        totals = self._totals
        marks = int(totals[place + 4])
        return Span(totals[place], totals[place + 1], totals[place + 2], totals[place + 3], marks)
