"""One channel's control rounds in a simulated switch; the twin of rounds.p4 and rounds.h."""

from collections.abc import Callable
from typing import Final

from mypy_extensions import i64

from weircast.dataplane.base import PATIENCE_ROUNDS, Channel, Paths, RoundEvent
from weircast.packets import wire
from weircast.packets.rates import rate_from_field, rate_to_field, to_coarse
from weircast.packets.stamps import ALL_SOURCES, STAMPED, Arrival, Stamp, answer_to, with_path
from weircast.packets.wire import U32, Control
from weircast.packets.wrapping import timestamp_us
from weircast.paths.slowest import Latest, PathReport, Slowest, Verdict
from weircast.runtime.records import record
from weircast.schemes.base import Exchange, Queueing, Report
from weircast_testbed.simulation.port import SimulatedPort
from weircast_testbed.simulation.queues import Queue


def _is_worse(bcp: Control, other: Control) -> bool:
    """By beta. Of equals, such as two empty queues, the smaller target asks for less."""
    mine, theirs = bcp.depth_bytes * other.target_bytes, other.depth_bytes * bcp.target_bytes
    return mine > theirs or (mine == theirs and bcp.target_bytes < other.target_bytes)


class Branch:
    """A port of a multicastVector."""

    def __init__(self, number: int, port: SimulatedPort, queue: Queue, child: Slowest) -> None:
        self.number = number
        self.port: Final = port
        self.queue: Final = queue
        self.child: Final = child

    @property
    def depth_bytes(self) -> int:
        """A meter has no queue."""
        return self.queue.depth_bytes if self.queue.paced or not self.queue.is_metered else 0


class Rounds:
    def __init__(self, channel: Channel, emit: Callable[[RoundEvent], None]) -> None:
        self.arrived_bytes: i64 = 0
        self.owns_queue = channel.owns_queue
        self.is_shared = channel.queueing is Queueing.SHARED
        self.is_paced = channel.queueing is Queueing.PACED
        self._summed = channel.exchange is Exchange.SUM
        self._arrival: Arrival | None = None
        self._children: dict[int, Slowest] = {}
        self._marks = 0
        self._emit = emit
        self._latest = Latest(0, 0, 0, channel.timeout_rounds)
        self._waited = 0
        self._received: set[int] = set()
        self._silent: set[int] = set()
        self._worst: Control | None = None
        self.adopt(channel)

    def adopt(self, channel: Channel) -> None:
        self.channel = channel
        self._period_us = min(U32, round(1e6 * channel.period_s))
        self._rate, self._path = rate_to_field(channel.rate_bps), to_coarse(channel.path_bps)

    def branch(self, number: int, port: SimulatedPort) -> Branch:
        queue = port.shared if self.is_shared else port.queues[self.channel.queue]
        return Branch(number, port, queue, self._child(number))

    def on_fcp(self, fcp: Control, branches: list[Branch], now: float) -> Control:
        """Returns the BCP."""
        timeout_rounds = self.channel.timeout_rounds
        self._latest = Latest(fcp.round, timestamp_us(now), self._period_us, timeout_rounds)
        if self._summed:
            return self._sum(fcp, branches)
        # A silent branch is slowed alone, so its queue counts only if all are silent.
        deepest, deepest_heard = 0, -1
        for branch in branches:
            deepest = max(deepest, branch.depth_bytes)
            if branch.child.is_fresh(self._latest):
                deepest_heard = max(deepest_heard, branch.depth_bytes)
        depth = deepest if deepest_heard < 0 else deepest_heard
        bcp = answer_to(fcp, depth, self.channel.target_bytes, self._rate, 0, 0, 0)
        self._waited += 1
        if self._waited > PATIENCE_ROUNDS:
            self._silent = {branch.number for branch in branches} - self._received
            self._close(now)
        return bcp

    def on_stamp(self, stamp: Stamp, arrived_bytes: int, marked: bool, bcp: Control) -> Control:
        """Follows `on_fcp` if the FCP has a stamp. Returns the BCP with what was learned."""
        self._marks = (self._marks + marked) & 0xFFFF
        self._arrival = stamp.arrival(arrived_bytes & U32, self._latest.time_us, self._marks)
        return with_path(bcp, self._path, stamp.flags, summed=self._summed)

    def stamp(self, branch: Branch) -> Stamp:
        flags = STAMPED if self.owns_queue else STAMPED | ALL_SOURCES
        return branch.child.stamp(branch.queue.sent_bytes, self._latest, flags)

    def on_bcp(
        self, port: int, child: int, bcp: Control, vector: frozenset[int], now: float
    ) -> Verdict:
        verdict = self._child(port).hear(child, bcp, self._latest, timestamp_us(now))
        if verdict is Verdict.COUNTS and not self._summed:
            if self._worst is None or _is_worse(bcp, self._worst):
                self._worst = bcp
            self._received.add(port)
            self._silent.discard(port)
            if len(self._received) + len(self._silent) >= len(vector) and self._has_all(vector):
                self._close(now)
        return verdict

    def paths(self, ports: frozenset[int]) -> Paths:
        reports: dict[int, PathReport] = {}
        for port in ports:
            if (report := self._child(port).report()) is not None:
                reports[port] = report
        return record(Paths, (self._latest.round, self._arrival, reports))

    def reports(self, ports: frozenset[int]) -> dict[int, Report]:
        reports: dict[int, Report] = {}
        for port in ports:
            if (bcp := self._child(port).bcp) is not None:
                reports[port] = self._report(bcp)
        return reports

    def _child(self, port: int) -> Slowest:
        if (child := self._children.get(port)) is None:
            child = self._children[port] = Slowest(summed=self._summed)
        return child

    def _has_all(self, vector: frozenset[int]) -> bool:
        return all(port in self._received or port in self._silent for port in vector)

    def _report(self, bcp: Control) -> Report:
        rate_bps, age = rate_from_field(bcp.rate_bytes_per_s), self._latest.age(bcp.round)
        return record(Report, (bcp.depth_bytes, bcp.target_bytes, rate_bps, age))

    def _close(self, now: float) -> None:
        worst = None if self._worst is None else self._report(self._worst)
        received = frozenset(self._received)
        self._received, self._worst, self._waited = set(), None, 0
        self._emit(record(RoundEvent, (self.channel.id, self._latest.round, received, worst, now)))

    def _sum(self, fcp: Control, branches: list[Branch]) -> Control:
        depth = target = receivers = sources = 0
        rate, flags = self._rate, wire.CONFIRMED
        for branch in branches:
            if (bcp := branch.child.bcp) is None or not branch.child.is_fresh(self._latest):
                flags = 0
                continue
            depth += bcp.depth_bytes + branch.depth_bytes * bcp.receivers
            target += bcp.target_bytes
            receivers += bcp.receivers
            rate, sources = min(rate, bcp.rate_bytes_per_s), max(sources, bcp.sources)
            flags &= bcp.flags
        depth, target, receivers = min(U32, depth), min(U32, target), min(0xFFFF, receivers)
        return answer_to(fcp, depth, target, rate, receivers, sources, flags)
