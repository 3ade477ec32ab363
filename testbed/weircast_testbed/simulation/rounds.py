"""One channel's control rounds in a simulated switch; the twin of rounds.p4 and rounds.h."""

from collections import defaultdict
from collections.abc import Callable

from weircast.dataplane.base import PATIENCE_ROUNDS, Channel, Paths, RoundEvent
from weircast.packets import stamps, wire
from weircast.packets.stamps import ALL_SOURCES, STAMPED, Arrival, Stamp
from weircast.packets.wire import U32, Control, Kind
from weircast.packets.wrapping import timestamp_us
from weircast.paths.slowest import Latest, Slowest, Verdict
from weircast.schemes.base import Exchange, Report


def _is_worse(bcp: Control, other: Control) -> bool:
    """By beta. Of equals, such as two empty queues, the smaller target asks for less."""
    mine, theirs = bcp.depth_bytes * other.target_bytes, other.depth_bytes * bcp.target_bytes
    return mine > theirs or (mine == theirs and bcp.target_bytes < other.target_bytes)


class Rounds:
    def __init__(self, channel: Channel, emit: Callable[[RoundEvent], None]) -> None:
        self.channel = channel
        self.arrived_bytes = 0
        self._arrival: Arrival | None = None
        self._summed = channel.exchange is Exchange.SUM
        self.children: dict[int, Slowest] = defaultdict(lambda: Slowest(summed=self._summed))
        self._marks = 0
        self._emit = emit
        self._latest = Latest(0, 0, 0, channel.timeout_rounds)
        self._waited = 0
        self._received: set[int] = set()
        self._silent: set[int] = set()
        self._worst: Control | None = None

    def on_fcp(self, fcp: Control, depths: dict[int, int], now: float) -> Control:
        """`depths` has the queue of each port of the multicastVector. Returns the BCP."""
        channel = self.channel
        self._latest = Latest(
            fcp.round, timestamp_us(now), channel.period_us, channel.timeout_rounds
        )
        start, rate = (Kind.BCP, *fcp[1:4]), wire.rate_to_field(channel.rate_bps)
        if self._summed:
            return self._sum(Control(*start, rate_bytes_per_s=rate), depths)
        self._waited += 1
        if self._waited > PATIENCE_ROUNDS:
            self._silent = depths.keys() - self._received
            self._close(now)
        # A silent branch is slowed alone, so its queue counts only if all are silent.
        heard = [depths[port] for port in depths if self.children[port].is_fresh(self._latest)]
        return Control(*start, max(heard or depths.values()), channel.target_bytes, rate)

    def on_stamp(self, stamp: Stamp, arrived_bytes: int, marked: bool, bcp: Control) -> Control:
        """Follows `on_fcp` if the FCP has a stamp. Returns the BCP with what was learned."""
        self._marks += marked
        counts = arrived_bytes & U32, self._latest.time_us, self._marks & 0xFFFF
        self._arrival = Arrival(stamp.sent_bytes, stamp.time_us, *counts, stamp.rtt_units)
        path = stamps.to_coarse(self.channel.path_bps)
        return stamps.with_path(bcp, path, stamp.flags, summed=self._summed)

    def stamp(self, port: int, sent_bytes: int) -> Stamp:
        flags = STAMPED if self.channel.owns_queue else STAMPED | ALL_SOURCES
        return self.children[port].stamp(sent_bytes, self._latest, flags)

    def on_bcp(
        self, port: int, child: int, bcp: Control, vector: frozenset[int], now: float
    ) -> Verdict:
        verdict = self.children[port].hear(child, bcp, self._latest, timestamp_us(now))
        if verdict is Verdict.COUNTS and not self._summed:
            if not self._worst or _is_worse(bcp, self._worst):
                self._worst = bcp
            self._received.add(port)
            self._silent.discard(port)
            if len(self._received) + len(self._silent) >= len(vector) and vector <= (
                self._received | self._silent
            ):
                self._close(now)
        return verdict

    def paths(self, ports: frozenset[int]) -> Paths:
        reports = {port: self.children[port].report() for port in ports}
        return Paths(
            self._latest.round,
            self._arrival,
            {port: report for port, report in reports.items() if report},
        )

    def report(self, bcp: Control) -> Report:
        rate_bps = wire.rate_from_field(bcp.rate_bytes_per_s)
        return Report(bcp.depth_bytes, bcp.target_bytes, rate_bps, self._latest.age(bcp.round))

    def _close(self, now: float) -> None:
        worst = self.report(self._worst) if self._worst else None
        event = RoundEvent(
            self.channel.id, self._latest.round, frozenset(self._received), worst, now
        )
        self._received, self._worst, self._waited = set(), None, 0
        self._emit(event)

    def _sum(self, bcp: Control, depths: dict[int, int]) -> Control:
        fresh = {
            port: child.bcp
            for port in depths
            if (child := self.children[port]).bcp and child.is_fresh(self._latest)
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
