"""Which child a port follows. The twin of reports.p4 and reports.h."""

from enum import Enum, auto
from typing import Final

from mypy_extensions import mypyc_attr

from weircast.packets import stamps
from weircast.packets.rates import NO_LIMIT, from_coarse
from weircast.packets.stamps import FOLLOWING, STAMPED, Stamp
from weircast.packets.wire import U32, Control

MAX_AGE_ROUNDS: Final = 0xFFFF
"""A hidden queue may hold FCPs for far longer than `timeout`."""


class Verdict(Enum):
    COUNTS = auto()
    STALE = auto()
    FASTER = auto()
    """From another child than the slowest."""


class Latest:
    """A channel's latest FCP."""

    def __init__(self, round: int, time_us: int, period_us: int, timeout_rounds: int) -> None:
        self.round, self.time_us = round, time_us
        self.period_us, self.timeout_rounds = period_us, timeout_rounds

    def age(self, round: int) -> int:
        return (self.round - round) & U32


@mypyc_attr(acyclic=True, free_list_len=1)
class PathReport:
    """What the followed child last said of its path."""

    def __init__(self, round: int, limit_bps: float) -> None:
        self.round = round
        """From which it ages."""
        self.limit_bps = limit_bps

    def repeats(self, other: "PathReport | None") -> bool:
        return other is not None and (self.round, self.limit_bps) == (other.round, other.limit_bps)


class Slowest:
    def __init__(self, *, summed: bool) -> None:
        self.bcp: Control | None = None
        self._summed = summed
        self.child = 0
        self._pace = NO_LIMIT
        self._heard_round = 0
        self._rtt_units = 0

    def is_fresh(self, latest: Latest) -> bool:
        return self.bcp is not None and latest.age(self._heard_round) <= latest.timeout_rounds

    def hear(self, child: int, bcp: Control, latest: Latest, now_us: int) -> Verdict:
        age = latest.age(bcp.round)
        if age > MAX_AGE_ROUNDS:
            return Verdict.STALE
        pace = stamps.pace_of(bcp, summed=self._summed)
        if child == self.child:
            if self.bcp is not None and age >= latest.age(self.bcp.round):
                return Verdict.STALE
        elif self.is_fresh(latest) and pace >= self._pace:
            return Verdict.FASTER
        self.bcp, self.child, self._pace = bcp, child, pace
        self._heard_round = latest.round
        rtt_us = age * latest.period_us + ((now_us - latest.time_us) & U32)
        self._rtt_units = min(rtt_us >> 8, stamps.MAX_RTT_UNITS)
        return Verdict.COUNTS

    def stamp(self, sent_bytes: int, latest: Latest, flags: int = STAMPED) -> Stamp:
        if self.bcp is not None:
            flags |= FOLLOWING
        pace = self._pace if self.is_fresh(latest) else NO_LIMIT
        return Stamp(sent_bytes, latest.time_us, self.child & 0xFFFF, self._rtt_units, pace, flags)

    def report(self) -> PathReport | None:
        if self.bcp is None:
            return None
        limit_bps = from_coarse(stamps.path_of(self.bcp, summed=self._summed))
        return PathReport(self._heard_round, limit_bps)
