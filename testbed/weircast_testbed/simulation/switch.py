"""A simulated data plane. The real controller drives it."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from ipaddress import IPv4Network
from typing import Final, cast

from mypy_extensions import i64

from weircast.dataplane.base import (
    Channel,
    Drop,
    Group,
    GroupLoad,
    Listener,
    Meter,
    Paths,
    PortLoad,
    RoundEvent,
    Tree,
)
from weircast.packets.stamps import ALL_SOURCES, Stamp
from weircast.packets.wire import Control
from weircast.paths.slowest import Verdict
from weircast.schemes.base import Exchange, Report
from weircast_testbed.simulation.engine import Engine
from weircast_testbed.simulation.frames import FIRST_GROUP_ADDRESS, Frame, igmp_frame, tree_key
from weircast_testbed.simulation.groups import SimulatedGroups
from weircast_testbed.simulation.port import Forwarder
from weircast_testbed.simulation.rounds import Branch, Rounds

_NO_CHANNEL: Final = -1


def _session_key(source: i64, session: i64) -> i64:
    return source << 16 | session


class _Forwarding:
    """All that a tree's packets need, looked up once."""

    def __init__(self, upstream: i64, rounds: Rounds, branches: list[Branch]) -> None:
        self.upstream = upstream
        self.rounds: Final = rounds
        self.branches: Final = branches

    def copy(self, frame: Frame) -> None:
        self.rounds.arrived_bytes += frame.size
        for branch in self.branches:
            branch.port.send(frame, branch.queue)


class SimulatedSwitch(Forwarder):
    warnings: Sequence[str] = ()

    def __init__(self, engine: Engine, address: int) -> None:
        super().__init__()
        self._groups = SimulatedGroups(self.ports)
        self._engine: Final = engine
        self._address = address
        self._routes: dict[int, int] = {}
        """A scenario has routes only to single hosts."""
        self._trees: dict[int, Tree] = {}
        self._forwardings: dict[int, _Forwarding] = {}
        self._latest: _Forwarding | None = None
        self._latest_channel: i64 = _NO_CHANNEL
        self._rounds: dict[int, Rounds] = {}
        self._fcp_groups: dict[int, int] = {}
        """By source and session, for those that exchange FCPs and BCPs."""
        self._pooled_bytes: Counter[tuple[int, int]] = Counter()
        """What has come in for each queue that several sources share, by port."""
        self._drops: Counter[tuple[int, Drop]] = Counter()

    def listen(self, listener: Listener) -> None:
        self._listener = listener

    def set_port_rate(self, port: int, rate_bps: float) -> None:
        wire = self.ports[port].wire
        wire.set_state(wire.state._replace(rate_bps=rate_bps))

    def set_route(self, prefix: IPv4Network, port: int) -> None:
        self._routes[int(prefix.network_address)] = port

    def remove_route(self, prefix: IPv4Network) -> None:
        del self._routes[int(prefix.network_address)]

    def set_channel(self, channel: Channel) -> None:
        if (rounds := self._rounds.get(channel.id)) is None:
            self._rounds[channel.id] = Rounds(channel, self._listener.on_round)
            if channel.exchange is not Exchange.NONE:
                self._fcp_groups[_session_key(channel.source, channel.session)] = channel.group
        elif channel is not rounds.channel:
            rounds.adopt(channel)

    def remove_channel(self, number: int) -> None:
        channel = self._rounds.pop(number).channel
        self._fcp_groups.pop(_session_key(channel.source, channel.session), None)
        self._trees = {key: tree for key, tree in self._trees.items() if tree.channel != number}
        self._forget_trees()
        for port in self.ports:
            port.queues.pop(number, None)

    def set_tree(self, tree: Tree) -> None:
        self._trees[tree_key(tree.source, tree.group)] = tree
        self._forget_trees()

    def set_meter(self, queue: int, port: int, meter: Meter) -> None:
        self.ports[port].set_meter(queue, meter, paced=self._rounds[queue].is_paced)

    def set_allowance(self, port: int, part: float) -> None:
        self.ports[port].shared.allowance = part

    def set_group(self, group: Group) -> None:
        self._groups.entries[group.address] = group

    def remove_group(self, address: int) -> None:
        del self._groups.entries[address]

    def commit(self, round_closed_at: float | None = None) -> None:
        if round_closed_at is not None:
            self._listener.on_rates_applied(round_closed_at)

    def send(self, port: int, frame: bytes) -> None:
        self.ports[port].send_control(igmp_frame(frame))

    def branches(self, event: RoundEvent) -> Mapping[int, Report]:
        return self._rounds[event.channel].reports(event.received)

    def paths(self, channel: int, ports: frozenset[int]) -> Paths:
        return self._rounds[channel].paths(ports)

    def loads(self, ports: Iterable[int]) -> dict[int, PortLoad]:
        return {port: self.ports[port].load() for port in ports}

    def group_loads(self, places: Sequence[tuple[int, int]]) -> Sequence[GroupLoad]:
        return self._groups.loads(places)

    def thinned(self, queue: int, port: int) -> int:
        queues = self.ports[port].queues
        return queues[queue].refused if queue in queues else 0

    def drops(self) -> Mapping[tuple[int, Drop], int]:
        drops = dict(self._drops)
        for index, port in enumerate(self.ports):
            for reason, count in port.drops.items():
                if isinstance(reason, Drop):
                    drops[index, reason] = count
        return drops

    def receive(self, port: i64, frame: Frame) -> None:
        if frame.destination < FIRST_GROUP_ADDRESS:
            self._route(port, frame)
        elif frame.control and isinstance(frame.payload, bytes):
            self._listener.on_igmp(port, frame.payload)
        elif frame.control and not self._is_known(frame):
            self._drops[port, Drop.UNKNOWN_SESSION] += 1
        elif (forwarding := self._forwarding(port, frame)) is None:
            if refusal := self._pass_or_refuse(port, frame):
                self._drops[port, refusal] += 1
        elif frame.control:
            self._forward_and_answer(forwarding, frame)
        else:
            if not forwarding.rounds.owns_queue:
                self._pooled_bytes[forwarding.rounds.channel.queue, port] += frame.size
            forwarding.copy(frame)

    def _is_known(self, frame: Frame) -> bool:
        """False for an FCP that is on a tree, and of another session."""
        key = _session_key(frame.source, cast(Control, frame.payload).session)
        return self._fcp_groups.get(key) == frame.destination or frame.channel not in self._trees

    def _forwarding(self, port: i64, frame: Frame) -> _Forwarding | None:
        """None unless the frame has come down a tree that has branches."""
        if frame.channel != self._latest_channel:
            self._latest_channel = frame.channel
            self._latest = self._forwardings.get(frame.channel) or self._look_up(frame)
        return self._latest if self._latest and self._latest.upstream == port else None

    def _look_up(self, frame: Frame) -> _Forwarding | None:
        tree = self._trees.get(frame.channel)
        if tree is None or tree.upstream is None or not tree.ports:
            return None
        rounds = self._rounds[tree.channel]
        branches = [rounds.branch(number, self.ports[number]) for number in tree.ports]
        found = self._forwardings[frame.channel] = _Forwarding(tree.upstream, rounds, branches)
        return found

    def _forget_trees(self) -> None:
        self._forwardings.clear()
        self._latest_channel = _NO_CHANNEL

    def _pass_or_refuse(self, port: int, frame: Frame) -> Drop | None:
        if (tree := self._trees.get(frame.channel)) is None:
            return self._groups.forward(port, frame, self._engine.now)
        return Drop.NO_BRANCH if tree.upstream == port else Drop.WRONG_PORT

    def _route(self, port: i64, frame: Frame) -> None:
        if frame.control:
            self._consolidate(port, frame)
        elif (toward := self._routes.get(frame.destination)) is None:
            self._drops[port, Drop.NO_ROUTE] += 1
        elif toward == port:
            self._drops[port, Drop.WRONG_PORT] += 1
        else:
            self.ports[toward].send_by_dscp(frame)

    def _forward_and_answer(self, forwarding: _Forwarding, frame: Frame) -> None:
        rounds, fcp = forwarding.rounds, cast(Control, frame.payload)
        bcp = rounds.on_fcp(fcp, forwarding.branches, self._engine.now)
        stamp = Stamp.of(fcp)
        if stamp and rounds.is_shared:
            # With no queue of the session's own, there is no count to stamp the next hop with.
            stamp, bare = None, fcp._replace(flags=0)
            frame = Frame(frame.source, frame.destination, frame.size, bare, True, frame.ect)
        if stamp:
            arrived_bytes = rounds.arrived_bytes
            if stamp.flags & ALL_SOURCES:
                arrived_bytes = self._pooled_bytes[rounds.channel.queue, forwarding.upstream]
            bcp = rounds.on_stamp(stamp, arrived_bytes, frame.marked, bcp)
        for branch in forwarding.branches:
            if stamp:
                own = rounds.stamp(branch).into(fcp)
                frame = Frame(frame.source, frame.destination, frame.size, own, True, frame.ect)
            branch.port.send_control(frame)
        answer = Frame(self._address, frame.source, frame.size, bcp, control=True)
        self.ports[forwarding.upstream].send_control(answer)

    def _consolidate(self, port: int, frame: Frame) -> None:
        bcp = cast(Control, frame.payload)
        group = self._fcp_groups.get(_session_key(frame.destination, bcp.session))
        if group is None or (tree := self._trees.get(tree_key(frame.destination, group))) is None:
            self._drops[port, Drop.UNKNOWN_SESSION] += 1
        elif port not in tree.ports:
            self._drops[port, Drop.BCP_OFF_TREE] += 1
        elif bcp.target_bytes:
            rounds, now = self._rounds[tree.channel], self._engine.now
            if rounds.on_bcp(port, frame.source, bcp, tree.ports, now) is Verdict.STALE:
                self._drops[port, Drop.BCP_STALE] += 1
