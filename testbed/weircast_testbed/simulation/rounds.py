"""One channel's control rounds in a simulated switch; the twin of rounds.p4 and rounds.h."""

from collections.abc import Callable

from weircast.dataplane.base import PATIENCE_ROUNDS, Channel, RoundEvent
from weircast.packets import wire
from weircast.packets.wire import U32, Control, Kind
from weircast.schemes.base import Exchange, Report


def _is_worse(bcp: Control, other: Control) -> bool:
    """By beta. Of equals, such as two empty queues, the smaller target asks for less."""
    mine, theirs = bcp.depth_bytes * other.target_bytes, other.depth_bytes * bcp.target_bytes
    return mine > theirs or (mine == theirs and bcp.target_bytes < other.target_bytes)


class Rounds:
    def __init__(self, channel: Channel, emit: Callable[[RoundEvent], None]) -> None:
        self.channel = channel
        self.reports: dict[int, Control] = {}
        self._emit = emit
        self._round = 0
        self._waited = 0
        self._received: set[int] = set()
        self._silent: set[int] = set()
        self._worst: Control | None = None

    def on_fcp(self, fcp: Control, depths: dict[int, int], now: float) -> Control:
        """`depths` has the queue of each port of the multicastVector. Returns the BCP."""
        channel, self._round = self.channel, fcp.round
        bcp = fcp._replace(kind=Kind.BCP, rate_bytes_per_s=wire.rate_to_field(channel.rate_bps))
        if channel.exchange is Exchange.SUM:
            return self._sum(bcp, depths)
        self._waited += 1
        if self._waited > PATIENCE_ROUNDS:
            self._silent = depths.keys() - self._received
            self._close(now)
        return bcp._replace(depth_bytes=max(depths.values()), target_bytes=channel.target_bytes)

    def on_bcp(self, port: int, bcp: Control, vector: frozenset[int], now: float) -> bool:
        """Returns whether the BCP counted."""
        age, last = self._age(bcp), self.reports.get(port)
        if age > self.channel.timeout_rounds or (last and age >= self._age(last)):
            return False
        self.reports[port] = bcp
        if self.channel.exchange is Exchange.WORST:
            if not self._worst or _is_worse(bcp, self._worst):
                self._worst = bcp
            self._received.add(port)
            self._silent.discard(port)
            if len(self._received) + len(self._silent) >= len(vector) and vector <= (
                self._received | self._silent
            ):
                self._close(now)
        return True

    def report(self, bcp: Control) -> Report:
        rate_bps = wire.rate_from_field(bcp.rate_bytes_per_s)
        return Report(bcp.depth_bytes, bcp.target_bytes, rate_bps, self._age(bcp))

    def _age(self, bcp: Control) -> int:
        return (self._round - bcp.round) & U32

    def _close(self, now: float) -> None:
        worst = self.report(self._worst) if self._worst else None
        event = RoundEvent(self.channel.id, self._round, frozenset(self._received), worst, now)
        self._received, self._worst, self._waited = set(), None, 0
        self._emit(event)

    def _sum(self, bcp: Control, depths: dict[int, int]) -> Control:
        fresh = {
            port: report
            for port in depths
            if (report := self.reports.get(port))
            and self._age(report) <= self.channel.timeout_rounds
        }
        reports = fresh.values()
        depth = sum(
            each.depth_bytes + depths[port] * each.receivers for port, each in fresh.items()
        )
        confirmed = len(fresh) == len(depths) and all(r.flags & wire.CONFIRMED for r in reports)
        return bcp._replace(
            depth_bytes=min(U32, depth),
            target_bytes=min(U32, sum(each.target_bytes for each in reports)),
            rate_bytes_per_s=min(each.rate_bytes_per_s for each in (bcp, *reports)),
            receivers=min(0xFFFF, sum(each.receivers for each in reports)),
            sources=max((each.sources for each in reports), default=0),
            flags=wire.CONFIRMED if confirmed else 0,
        )
