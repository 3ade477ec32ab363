"""A switch's controller. It sees IGMP and one event for each control round, and never data."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial
from ipaddress import IPv4Address
from typing import NamedTuple

from weircast.controller.config import SwitchConfig
from weircast.controller.queues import SessionQueue
from weircast.controller.shares import PortShares
from weircast.controller.trees import Trees
from weircast.dataplane.base import Channel, DataPlane, RoundEvent, Tree
from weircast.node import LIMIT, Reading, Role
from weircast.runtime.clock import Alarm, Clock
from weircast.runtime.histogram import Histogram
from weircast.runtime.log import NodeLog
from weircast.schemes.base import Exchange, Queueing
from weircast.session import Session

PERIODS_PER_MEASUREMENT = 8


class Memory(NamedTuple):
    """What lets a restarted controller carry on where the last one stopped."""

    branches: list[tuple[int, int, int]]
    """Source, group and port."""
    rates: list[tuple[int, float]]
    """Session queue and bit/s."""


class Controller:
    role: Role = "switch"

    def __init__(self, config: SwitchConfig, dataplane: DataPlane, clock: Clock) -> None:
        self.name = config.name
        self.config = config
        self.dataplane = dataplane
        self.rounds = 0
        self.late_rounds = 0
        self.latencies = Histogram()
        """From a round's last BCP to its rate being in force."""
        self._clock = clock
        self._log = NodeLog(config.name, clock)
        self._branches: dict[tuple[int, int], frozenset[int]] = defaultdict(frozenset)
        self._sessions = {session.name: session for session in config.sessions}
        self._shares = [PortShares(port.rate_bps) for port in config.ports]
        self._channels: list[Channel] = []
        self._queues: list[SessionQueue] = []
        self._empty_trees: list[Tree] = []
        for session in config.sessions:
            self._plan(session)
        self._queue_of = {channel: queue for queue in self._queues for channel in queue.vectors}
        self._trees = Trees(config, self._empty_trees, clock, dataplane.send, self._on_trees)
        self._measure_alarm = Alarm(clock, self._measure)
        self._learn_alarms = {q.id: Alarm(clock, partial(self._learn, q)) for q in self._queues}

    @property
    def sessions(self) -> Mapping[str, Session]:
        return self._sessions

    @property
    def period_s(self) -> float:
        """The shortest of its sessions'."""
        return min((queue.params.period for queue in self._queues), default=math.inf)

    def start(self, memory: Memory | None = None) -> None:
        self.dataplane.listen(self)
        for prefix, port in self.config.routes.items():
            self.dataplane.set_route(prefix, port)
        for channel in self._channels:
            if channel.id not in self._queue_of:
                self.dataplane.set_channel(channel)
        rates = dict(memory.rates) if memory else {}
        for queue in self._queues:
            if queue.hop and queue.id in rates:
                queue.hop.resume_at(rates[queue.id])
            self._write(queue)
        for tree in self._empty_trees:
            self.dataplane.set_tree(tree)
        self._trees.start(memory.branches if memory else ())
        self._measure()
        for queue in self._queues:
            self._learn(queue)

    def stop(self) -> None:
        self._trees.stop()
        for alarm in (self._measure_alarm, *self._learn_alarms.values()):
            alarm.set(math.inf)

    def memory(self) -> Memory:
        rates = [(q.id, q.hop.rate_bps) for q in self._queues if q.hop and q.hop.by_port]
        return Memory(sorted(self._trees.membership.entries()), rates)

    def retune(self, session: Session) -> None:
        self._sessions[session.name] = session
        for queue in self._queues:
            if queue.session.name == session.name:
                queue.retune(session)
        self._divide_ports()

    def set_port_rate(self, port: int, rate_bps: float) -> None:
        self._shares[port].rate_bps = rate_bps
        self.dataplane.set_port_rate(port, rate_bps)
        self._divide_ports()

    def on_igmp(self, port: int, frame: bytes) -> None:
        self._trees.on_igmp(port, frame)

    def on_round(self, event: RoundEvent) -> None:
        if queue := self._queue_of.get(event.channel):
            was_silent = queue.silent
            queue.on_round(event, self.dataplane, self._clock.now())
            self._write(queue)
            self.dataplane.commit(event.closed_at)
            self._log_silence(queue, was_silent)

    def on_rates_applied(self, closed_at: float) -> None:
        latency_s = self._clock.now() - closed_at
        self.rounds += 1
        self.late_rounds += latency_s > self.period_s
        self.latencies.add(latency_s)

    def readings(self) -> Iterator[Reading]:
        totals: dict[tuple[str, str, str], float] = defaultdict(float)
        limits: dict[tuple[str, str], str] = {}
        for queue in self._queues:
            name = queue.session.name
            if queue.hop and queue.rates_bps:
                totals[name, "target_bytes", ""] += queue.target_bytes
                totals[name, "allowed_bps", ""] += queue.hop.rate_bps
            for port, rate_bps in queue.rates_bps.items():
                interface, load = self.config.ports[port].interface, self._shares[port].load
                totals[name, "meter_bps", interface] += rate_bps
                if (learned_bps := queue.learned_bps(port)) < math.inf:
                    totals[name, "learned_bps", interface] += learned_bps
                limits[name, interface] = limits.get((name, interface)) or queue.limit(port)
                if load and queue.id in load.queues:
                    totals[name, "queue_bytes", interface] += load.queues[queue.id].depth_bytes
        for (session, metric, interface), value in totals.items():
            yield Reading(session, metric, value, interface)
        for (session, interface), text in limits.items():
            yield Reading(session, LIMIT, text, interface)
        yield Reading("", "rounds_total", self.rounds)
        yield Reading("", "late_rounds_total", self.late_rounds)

    def port_readings(self) -> Iterator[Reading]:
        """The data plane's own counters, which cost more to read than `readings`."""
        interfaces = [port.interface for port in self.config.ports]
        for port, interface in enumerate(interfaces):
            load = self.dataplane.load(port)
            yield Reading("", "sent_bytes_total", load.sent_bytes, interface)
            yield Reading("", "queue_bytes", load.depth_bytes, interface)
        for (port, reason), count in self.dataplane.drops().items():
            yield Reading("", f"dropped_{reason.name.lower()}_total", count, interfaces[port])
        thinning = (q for q in self._queues if q.session.scheme.queueing is Queueing.METERED)
        for session, port in sorted({(q.session.name, p) for q in thinning for p in q.ports}):
            yield Reading(session, "thinned_total", self.thinned(session, port), interfaces[port])

    def thinned(self, session: str, port: int, source: int | None = None) -> int:
        """The packets that a thinning session's meters have dropped at a port."""
        channels = (each for each in self._channels if each.session == self._sessions[session].id)
        queues = {each.queue for each in channels if source in (None, each.source)}
        return sum(self.dataplane.thinned(queue, port) for queue in queues)

    def _plan(self, session: Session) -> None:
        scheme, first = session.scheme, len(self._channels)
        packet_bytes = session.params(self.name).packet_size
        queues: dict[int, list[Channel]] = defaultdict(list)
        for source in session.sources:
            upstream = self.config.port_toward(source)
            if upstream is None:
                continue
            index = len(self._channels)
            queue = index if scheme.exchange is Exchange.WORST else first
            channel = Channel(
                index,
                session.id,
                source,
                session.group,
                scheme.exchange,
                scheme.queueing,
                queue,
                packet_bytes,
                owns_queue=scheme.exchange is Exchange.WORST or len(session.sources) == 1,
            )
            self._channels.append(channel)
            queues[queue].append(channel)
            self._empty_trees += (
                Tree(source, group, index, upstream, frozenset()) for group in session.groups
            )
        if scheme.queueing is not Queueing.SHARED:
            self._queues += (SessionQueue(session, self.name, each) for each in queues.values())

    def _on_trees(self, trees: list[Tree], reason: str) -> None:
        for tree in trees:
            self._log_branches(tree, reason)
            if queue := self._queue_of.get(tree.channel):
                queue.vectors[tree.channel] = tree.ports
        # Rates first, so that no packet takes a new branch unmetered.
        self._divide_ports(commit=False)
        for tree in trees:
            self.dataplane.set_tree(tree)
        self.dataplane.commit()

    def _log_branches(self, tree: Tree, reason: str) -> None:
        session = self._channels[tree.channel].session
        name = next(name for name, each in self._sessions.items() if each.id == session)
        for port in sorted(self._branches[tree.source, tree.group] ^ tree.ports):
            change = "grafts" if port in tree.ports else "prunes"
            what = f"{IPv4Address(tree.group)} from {IPv4Address(tree.source)}"
            self._log(name, f"{change} {self.config.ports[port].interface} for {what}: {reason}")
        self._branches[tree.source, tree.group] = tree.ports

    def _log_silence(self, queue: SessionQueue, was_silent: Mapping[int, float]) -> None:
        for port in (was_silent.keys() ^ queue.silent.keys()) & queue.capacity_bps.keys():
            news = "gets no feedback from" if port in queue.silent else "again hears from"
            self._log(queue.session.name, f"{news} {self.config.ports[port].interface}")

    def _measure(self) -> None:
        now = self._clock.now()
        for port in {port for queue in self._queues for port in queue.ports}:
            self._shares[port].measure(self.dataplane.load(port), now)
        self._divide_ports()
        self._measure_alarm.set(now + PERIODS_PER_MEASUREMENT * self.period_s)

    def _learn(self, queue: SessionQueue) -> None:
        """Rounds do this themselves while they close. A summing switch has none."""
        now, step_s = self._clock.now(), queue.learning_step_s
        wait_s = 1.5 * step_s if queue.hop else step_s
        if now >= queue.learned_at + wait_s:
            was_silent = queue.silent
            queue.learn(self.dataplane, now)
            self._write(queue)
            self.dataplane.commit()
            self._log_silence(queue, was_silent)
        self._learn_alarms[queue.id].set(queue.learned_at + wait_s)

    def _divide_ports(self, *, commit: bool = True) -> None:
        on_port: dict[int, list[SessionQueue]] = defaultdict(list)
        for queue in self._queues:
            for port in queue.ports:
                on_port[port].append(queue)
        capacities = {
            port: self._shares[port].capacities(
                {queue.id: queue.weight for queue in queues}, sum(q.fcp_bps for q in queues)
            )
            for port, queues in on_port.items()
        }
        for queue in self._queues:
            shares_bps = {port: capacities[port][queue.id] for port in sorted(queue.ports)}
            queue.set_shares(shares_bps)
            self._write(queue)
        if commit:
            self.dataplane.commit()

    def _write(self, queue: SessionQueue) -> None:
        for channel in queue.channels():
            self.dataplane.set_channel(channel)
        for port, rate_bps in queue.rates_bps.items():
            self.dataplane.set_meter(queue.id, port, queue.meter(rate_bps, self.config.ports[port]))
