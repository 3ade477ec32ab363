"""A switch's controller. It sees IGMP and one event for each control round, and never data."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import partial
from ipaddress import IPv4Address, IPv4Network
from typing import NamedTuple

from weircast.controller import readings
from weircast.controller.config import SwitchConfig
from weircast.controller.plans import Plan, replan
from weircast.controller.queues import SessionQueue
from weircast.controller.shares import PortShares
from weircast.controller.snooping.snooper import Snooper
from weircast.controller.trees import Trees
from weircast.dataplane.base import DataPlane, Port, RoundEvent, Tree
from weircast.node import BLOCKED, DEAD, Reading, Role, reading
from weircast.packets import igmp, probes
from weircast.packets.wire import WireError
from weircast.runtime.clock import Alarm, Clock
from weircast.runtime.histogram import Histogram
from weircast.runtime.log import NodeLog
from weircast.session import Session

PERIODS_PER_MEASUREMENT = 8
_NO_CHANNEL = -1


class Memory(NamedTuple):
    """What lets a restarted controller carry on where the last one stopped."""

    branches: list[tuple[int, int, int]]
    """Source, group and port."""
    rates: list[tuple[int, float]]
    """Session queue and bit/s."""
    open_ports: list[int]
    """Those of a bridge that were found to close no loop."""


class Controller:
    role: Role = "switch"

    def __init__(
        self,
        config: SwitchConfig,
        dataplane: DataPlane,
        clock: Clock,
        *,
        say: Callable[[str], None] = lambda news: None,
        on_probe: Callable[[int, bytes], None] = lambda port, frame: None,
        dead: Collection[str] = (),
    ) -> None:
        """`say` gets what the user must know. `dead` has the interfaces that are not there yet."""
        self._on_probe = on_probe
        self.name = config.name
        self.config = config
        self.dataplane = dataplane
        self.rounds = 0
        self.late_rounds = 0
        self.latencies = Histogram()
        """From a round's last BCP to its rate being in force."""
        self.revision = 0
        """Grows whenever a gauge among its `readings` may have changed."""
        self._clock = clock
        self._log = NodeLog(config.name, clock)
        self._branches: dict[tuple[int, int], frozenset[int]] = defaultdict(frozenset)
        names = enumerate(port.interface for port in config.ports)
        self.numbers = {name: number for number, name in names if name not in dead}
        """The data plane's, for each interface that is alive."""
        self._ports: dict[int, Port] = {}
        """Those that are alive."""
        self._open = self._blocked = frozenset[int]()
        self._shares: dict[int, PortShares] = {}
        self._allowances: dict[int, float] = {}
        self._routes: dict[IPv4Network, int] = {}
        self._plans: dict[str, Plan] = {}
        self._queues: list[SessionQueue] = []
        self._queue_of: dict[int, SessionQueue] = {}
        self._learn_alarms: dict[SessionQueue, Alarm] = {}
        self._trees = Trees(config, clock, dataplane.send, self._on_trees, self._on_members)
        self._snooper = Snooper(config, dataplane, clock, self._trees.membership, self._shares, say)
        self._measure_alarm = Alarm(clock, self._measure)
        self._follow_ports()
        self._follow_sessions()

    @property
    def sessions(self) -> Mapping[str, Session]:
        return {name: plan.session for name, plan in self._plans.items()}

    @property
    def period_s(self) -> float:
        """The shortest of its sessions'."""
        shortest_s = math.inf
        for queue in self._queues:
            shortest_s = min(shortest_s, queue.period_s)
        return shortest_s

    def start(self, memory: Memory | None = None) -> None:
        self.dataplane.listen(self)
        rates = dict(memory.rates) if memory else {}
        for queue in self._queues:
            if queue.hop and queue.id in rates:
                queue.hop.resume_at(rates[queue.id])
        self._open = frozenset(memory.open_ports if memory else ())
        branches = memory.branches if memory else ()
        self._trees.assume(branch for branch in branches if branch[2] in self._ports)
        self._install()
        self._trees.start()
        self._keep_watch()

    def reconfigure(self, config: SwitchConfig, numbers: Mapping[str, int]) -> None:
        """`numbers` has the data plane's for each live interface. What stays is not disturbed."""
        self.config, self.numbers = config, dict(numbers)
        self._follow_ports()
        self._follow_sessions()
        self._install()
        self._keep_watch()

    def set_bridge(self, open_ports: frozenset[int], blocked: frozenset[int]) -> None:
        """Sessions may also use a port that is neither, while it is being tried for loops."""
        self._open, self._blocked = open_ports, blocked
        self._install()

    def stop(self) -> None:
        self._trees.stop()
        self._snooper.stop()
        for alarm in (self._measure_alarm, *self._learn_alarms.values()):
            alarm.set(math.inf)

    def memory(self) -> Memory:
        """In the numbers that a controller would give if it started from this config."""
        places = {self.numbers.get(p.interface): n for n, p in enumerate(self.config.ports)}
        branches = [(s, g, places[port]) for s, g, port in self._trees.membership.entries()]
        order = [channel.id for plan in self._plans.values() for channel in plan.channels]
        rates = [
            (order.index(q.id), q.hop.rate_bps) for q in self._queues if q.hop and q.hop.by_port
        ]
        return Memory(sorted(branches), rates, [places[n] for n in self._ports if n in self._open])

    def retune(self, session: Session) -> None:
        self._plans[session.name].retune(session)
        self._divide_ports()

    def set_port_rate(self, port: int, rate_bps: float) -> None:
        self._shares[port].rate_bps = rate_bps
        self.dataplane.set_port_rate(port, rate_bps)
        self._divide_ports()

    def on_igmp(self, port: int, frame: bytes) -> None:
        if probes.is_probe(frame):
            self._on_probe(port, frame)
        elif frame[6:12] != igmp.mac_of(self.config.address):  # its own come back round a loop
            try:
                message = igmp.decode(frame)
            except WireError:
                return
            self._trees.on_igmp(port, message)
            self._snooper.on_igmp(port, frame, message, self._trees.hold_s(port))

    def on_sightings(self, heard_on: Mapping[int, frozenset[int]]) -> None:
        self._trees.on_sightings(heard_on)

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

    def readings(self, only: Iterable[int] | None = None) -> list[Reading]:
        """Of all its ports, or `only` of these."""
        alive = self._ports
        ports = alive if only is None else {port: alive[port] for port in only if port in alive}
        return [
            *readings.of_queues(self._queues, ports, self._shares),
            reading("", "rounds_total", self.rounds),
            reading("", "late_rounds_total", self.late_rounds),
        ]

    def port_readings(self) -> Iterator[Reading]:
        """The data plane's own counters, which cost more to read than `readings`."""
        yield from readings.of_dataplane(self.dataplane, self._ports, self._plans.values())
        for each in self.config.ports:
            yield Reading("", DEAD, int(each.interface not in self.numbers), each.interface)
        for number, port in self._ports.items() if self.config.bridge else ():
            yield Reading("", BLOCKED, int(number in self._blocked), port.interface)
        yield from self._snooper.readings()

    def thinned(self, session: str, port: int, source: int | None = None) -> int:
        """The packets that a thinning session's meters have dropped at a port."""
        return self._plans[session].thinned(self.dataplane, port, source)

    def _follow_ports(self) -> None:
        numbers, before = self.numbers, self._ports
        self._ports = {numbers[p.interface]: p for p in self.config.ports if p.interface in numbers}
        for number, port in self._ports.items():
            if number not in before:
                # A port that comes back may have kept its allowance, or not.
                self._allowances[number] = math.nan if number in self._shares else 0.0
                self._shares[number] = PortShares(port.rate_bps)
            self._shares[number].rate_bps = port.rate_bps

    def _follow_sessions(self) -> None:
        before, self._plans = self._plans, replan(self._plans, self.config)
        for plan in (each for name, each in before.items() if self._plans.get(name) is not each):
            for queue in plan.queues:
                self._learn_alarms.pop(queue).set(math.inf)
            for channel in plan.channels:
                self.dataplane.remove_channel(channel.id)
        self._queues = [queue for plan in self._plans.values() for queue in plan.queues]
        self._queue_of = {channel: queue for queue in self._queues for channel in queue.vectors}
        for queue in self._queues:
            self._learn_alarms.setdefault(queue, Alarm(self._clock, partial(self._learn, queue)))

    def _install(self) -> None:
        self.revision += 1
        config, before = self.config, self._routes
        numbers = {n: self.numbers.get(port.interface) for n, port in enumerate(config.ports)}
        routes = ((prefix, numbers[place]) for prefix, place in config.routes.items())
        self._routes = {prefix: port for prefix, port in routes if port is not None}
        for prefix in before.keys() - self._routes.keys():
            self.dataplane.remove_route(prefix)
        for prefix, port in self._routes.items() - before.items():
            self.dataplane.set_route(prefix, port)

        def bare_trees(source: int, groups: range, channel: int) -> list[Tree]:
            place = config.upstream(source, groups.start)
            upstream = None if place is None else numbers[place]
            return [Tree(source, g, channel, upstream, frozenset(), place is None) for g in groups]

        bare: list[Tree] = []
        for plan in self._plans.values():
            for channel in plan.channels:
                if not plan.queues:
                    self.dataplane.set_channel(channel)
                bare += bare_trees(channel.source, plan.session.groups, channel.id)
        for group, source in config.streams.items():
            bare += bare_trees(source, range(group, group + 1), _NO_CHANNEL)
        alive = frozenset(self._ports)
        self._trees.configure(config, alive - self._blocked, bare)
        self._snooper.configure(config, self._ports, alive & self._open if config.bridge else alive)
        self.dataplane.commit()

    def _keep_watch(self) -> None:
        # Not at once: a few packets in a very short time would read as a high rate.
        self._measure_alarm.set(self._clock.now() + PERIODS_PER_MEASUREMENT * self.period_s)
        for queue in self._queues:
            self._learn(queue)

    def _on_members(self, groups: Collection[int]) -> None:
        self._snooper.on_members(groups)

    def _on_trees(self, changed: list[Tree], reason: str) -> None:
        trees = [tree for tree in changed if tree.channel != _NO_CHANNEL]
        for stream in (tree for tree in changed if tree.channel == _NO_CHANNEL):
            self._snooper.on_stream(stream)
        for tree in trees:
            self._log_branches(tree, reason)
            if queue := self._queue_of.get(tree.channel):
                queue.follow_tree(tree)
        # Rates first, so that no packet takes a new branch unmetered.
        self._divide_ports(commit=False)
        for tree in trees:
            self.dataplane.set_tree(tree)
        self.dataplane.commit()

    def _log_branches(self, tree: Tree, reason: str) -> None:
        changed = self._branches[tree.source, tree.group] ^ tree.ports
        for port in sorted(changed.intersection(self._ports)) if self._log.is_shown else ():
            name = next(n for n, plan in self._plans.items() if tree.group in plan.session.groups)
            change = "grafts" if port in tree.ports else "prunes"
            what = f"{IPv4Address(tree.group)} from {IPv4Address(tree.source)}"
            self._log(name, f"{change} {self._ports[port].interface} for {what}: {reason}")
        self._branches[tree.source, tree.group] = tree.ports

    def _log_silence(self, queue: SessionQueue, was_silent: set[int]) -> None:
        if not (was_silent or queue.silent):
            return
        for port in (was_silent ^ queue.silent) & queue.capacity_bps.keys():
            news = "gets no feedback from" if port in queue.silent else "again hears from"
            self._log(queue.session.name, f"{news} {self._ports[port].interface}")

    def _measure(self) -> None:
        now = self._clock.now()
        ports = {port for queue in self._queues for port in queue.ports}
        for port, load in self.dataplane.loads(ports).items():
            self._shares[port].measure(load, now)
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
        self._learn_alarms[queue].set(queue.learned_at + wait_s)

    def _divide_ports(self, *, commit: bool = True) -> None:
        # A port that sessions have just left has its allowance to give up.
        on_port: dict[int, list[SessionQueue]] = defaultdict(list)
        on_port.update((port, []) for port in self._ports if self._shares[port].shared_part < 1)
        for queue in self._queues:
            for port in queue.ports:
                on_port[port].append(queue)
        capacities = {
            port: self._shares[port].capacities(
                {queue.id: queue.weight for queue in queues}, sum([q.fcp_bps for q in queues])
            )
            for port, queues in on_port.items()
        }
        for queue in self._queues:
            shares_bps = {port: capacities[port][queue.id] for port in sorted(queue.ports)}
            queue.set_shares(shares_bps)
            self._write(queue)
        for port, queues in on_port.items():
            allowance = self._shares[port].allowance(sum([q.most_bps(port) for q in queues]))
            if allowance != self._allowances[port]:
                self._allowances[port] = allowance
                self.dataplane.set_allowance(port, allowance)
        if commit:
            self.dataplane.commit()

    def _write(self, queue: SessionQueue) -> None:
        self.revision += 1
        for channel in queue.channels():
            self.dataplane.set_channel(channel)
        for port, rate_bps in queue.rates_bps.items():
            meter = queue.meter(rate_bps, self._ports[port].queue_bytes)
            self.dataplane.set_meter(queue.id, port, meter)
