"""Counts each receiver's loss against what was sent.

A receiver sees a loss only as a gap between two packets that came. An experiment also knows what
the sources sent, so it adds what was lost before a layer's first arrival and after its last.
"""

import math
from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from librt.vecs import append, vec

from weircast.agents.receiver import Receiver, ReceiverTransport
from weircast.agents.source import SourceTransport
from weircast.controller.controller import Controller
from weircast.dataplane.base import PortLoad
from weircast.packets.limits import MAX_FRAME_BYTES
from weircast.packets.trains import Train
from weircast.packets.wire import U32, Control, Feedback
from weircast.runtime.clock import Clock
from weircast.runtime.records import record
from weircast.schemes.base import Queueing
from weircast_testbed.network import Network
from weircast_testbed.scenario.layout import Layout
from weircast_testbed.scenario.links import Hop, LinkState
from weircast_testbed.scenario.routes import Routes
from weircast_testbed.traffic import DELAY_GROWTH

_IGMP_WALL_S = 0.02
"""Longer than a host takes to report a join."""


class Losses(NamedTuple):
    lost: int
    thinned: int
    """Those of the lost packets that switches dropped on purpose."""


class _Sent:
    """One layer's packets."""

    def __init__(self, first: int) -> None:
        self.first = first
        self.times = vec[float]()

    def index(self, sequence: int) -> int:
        return (sequence - self.first) & U32

    def before(self, when: float) -> int:
        """How many left before then."""
        return bisect_left(memoryview(self.times), when)


class SendLog(SourceTransport):
    """A source's transport, which notes when each data packet left."""

    def __init__(self, transport: SourceTransport, clock: Clock) -> None:
        self.layers: dict[int, _Sent] = {}
        self._transport, self._clock = transport, clock

    def send_data(self, group: int, train: Train) -> None:
        if (sent := self.layers.get(train.layer)) is None:
            sent = self.layers[train.layer] = _Sent(train.sequence)
        now = self._clock.now()
        for _ in range(train.count):
            sent.times = append(sent.times, now)
        self._transport.send_data(group, train)

    def send_fcp(self, fcp: Control) -> None:
        self._transport.send_fcp(fcp)


class _Tails:
    """What was sent in each of some layers, after the last packet that a receiver got."""

    def __init__(self) -> None:
        self._tails: list[tuple[_Sent, int]] = []

    def add(self, sent: _Sent, start: int) -> None:
        self._tails.append((sent, start))

    def sent_before(self, when: float) -> int:
        count = 0
        for sent, start in self._tails:
            if start < len(sent.times) and sent.times[start] < when:  # mostly, none was
                count += sent.before(when) - start
        return count


class _Path:
    def __init__(
        self, source: int, log: SendLog, hops: list[Hop], down_s: float, up_s: float
    ) -> None:
        self.source, self.log, self.hops = source, log, hops
        self.down_s, self.up_s = down_s, up_s
        """How long it takes to cross each way, with empty queues."""


class _Readings:
    """Of one moment. Receivers share hops, and a switch is slow to ask."""

    def __init__(self, ledger: "Ledger") -> None:
        self._ledger = ledger
        self._loads: dict[Hop, PortLoad] = {}
        self._depths_bytes: dict[Hop, int] = {}
        self._thinned: dict[tuple[str, int, Hop], int] = {}

    def load(self, hop: Hop) -> PortLoad:
        if (load := self._loads.get(hop)) is None:
            load = self._loads[hop] = self._ledger.network.load(hop)
        return load

    def depth_bytes(self, hop: Hop) -> int:
        if (depth_bytes := self._depths_bytes.get(hop)) is None:
            depth_bytes = self._depths_bytes[hop] = self.load(hop).depth_bytes
        return depth_bytes

    def thinned(self, session: str, source: int, hop: Hop) -> int:
        key = session, source, hop
        if (count := self._thinned.get(key)) is None:
            controller = self._ledger.controllers.get(hop.sender)
            port = self._ledger.layout.topology.port_of[hop]
            count = controller.thinned(session, port, source) if controller else 0
            self._thinned[key] = count
        return count


class Ledger:
    def __init__(
        self,
        layout: Layout,
        network: Network,
        controllers: Mapping[str, Controller],
        links: Mapping[Hop, LinkState],
    ) -> None:
        self.layout, self.network, self.links = layout, network, links
        self.logs: dict[str, dict[str, SendLog]] = {name: {} for name in layout.sessions}
        """By session and source."""
        self.routes = layout.all_routes[0]
        self.controllers = controllers
        self._accounts: dict[Receiver, _Account] = {}

    def sending(self, session: str, source: str, transport: SourceTransport) -> SourceTransport:
        self.logs[session][source] = log = SendLog(transport, self.network.clock)
        return log

    def receiving(self, receiver: Receiver, transport: ReceiverTransport) -> ReceiverTransport:
        self._accounts[receiver] = account = _Account(self, receiver, transport)
        return account

    def reroute(self, routes: Routes) -> None:
        self.routes, readings = routes, _Readings(self)
        for account in self._accounts.values():
            account.reroute(readings)

    def follow_links(self) -> None:
        """Call this when one has changed."""
        for account in self._accounts.values():
            account.known_paths = None

    def losses(
        self, receivers: Iterable[Receiver], *, thorough: bool = False
    ) -> dict[Receiver, Losses]:
        """Each one's totals since the start.

        `thorough` also counts what the queues hold, which shows a loss sooner but is slow.
        """
        readings = _Readings(self)
        return {r: self._accounts[r].losses(readings, thorough=thorough) for r in receivers}


class _Account(ReceiverTransport):
    """A receiver's transport, which notes for how long each group was held."""

    def __init__(self, ledger: Ledger, receiver: Receiver, transport: ReceiverTransport) -> None:
        self._ledger, self._receiver, self._transport = ledger, receiver, transport
        self._session, self._network = receiver.session, ledger.network
        self._thins = self._session.scheme.queueing is Queueing.METERED
        self._clock = ledger.network.clock
        self._layers_in_group: int = self._session.params().layers_in_group
        self._joined_at: dict[int, float] = {}
        self._unseen_in_left_groups = 0
        self._thinned_offset = 0
        self._unmeant = 0
        self.known_paths: list[_Path] | None = None

    def join(self, group: int) -> None:
        self._joined_at[group] = self._clock.now()
        if group == 0:
            self._thinned_offset -= self._thinned_on_paths(_Readings(self._ledger))
        self._transport.join(group)

    def leave(self, group: int) -> None:
        readings = _Readings(self._ledger)
        self._unseen_in_left_groups += self._unseen([group], readings, thorough=True)
        del self._joined_at[group]
        if group == 0:
            self._thinned_offset += self._thinned_on_paths(readings)
        self._transport.leave(group)

    def send(self, source: int, packet: Control | Feedback) -> None:
        self._transport.send(source, packet)

    def reroute(self, readings: _Readings) -> None:
        before = self._thinned_on_paths(readings) if self._joined_at else 0
        self.known_paths = None
        if self._joined_at:
            self._thinned_offset += before - self._thinned_on_paths(readings)

    def losses(self, readings: _Readings, *, thorough: bool) -> Losses:
        unseen = self._unseen([*self._joined_at], readings, thorough=thorough)
        lost = self._receiver.lost + self._unseen_in_left_groups + unseen
        if not (self._thins and lost):
            return record(Losses, (lost, 0))
        thinned = self._thinned_offset
        thinned += self._thinned_on_paths(readings) if self._joined_at else 0
        # A switch counts a packet before the receiver can miss it, so this errs only low.
        self._unmeant = max(self._unmeant, lost - thinned)
        return record(Losses, (lost, max(0, lost - self._unmeant)))

    def _paths(self) -> list[_Path]:
        if self.known_paths is None:
            layout, name, receiver = self._ledger.layout, self._session.name, self._receiver.name
            self.known_paths = []
            for host, log in self._ledger.logs[name].items():
                if host != receiver:
                    hops = self._ledger.routes.branches[name][host, receiver]
                    crossing_s = self._crossing_s(hops), self._crossing_s([h.reverse for h in hops])
                    path = _Path(layout.topology.addresses[host], log, hops, *crossing_s)
                    self.known_paths.append(path)
        return self.known_paths

    def _thinned_on_paths(self, readings: _Readings) -> int:
        name, paths = self._session.name, self._paths() if self._thins else []
        return sum([readings.thinned(name, p.source, hop) for p in paths for hop in p.hops])

    def _unseen(self, groups: list[int], readings: _Readings, *, thorough: bool) -> int:
        paths = self._paths() if groups else []
        return sum([self._unseen_from(p, groups, readings, thorough=thorough) for p in paths])

    def _unseen_from(
        self, path: _Path, groups: list[int], readings: _Readings, *, thorough: bool
    ) -> int:
        slack_s: float = self._network.slack_s
        idle_s = path.down_s + slack_s
        graft_s = path.up_s + slack_s + slack_s + _IGMP_WALL_S / self._network.time_scale
        before_first, tails = 0, _Tails()
        for group in groups:
            for layer in range(group, group + self._layers_in_group):
                if sent := path.log.layers.get(layer):
                    owed = sent.before(self._joined_at[group] + graft_s)
                    if stream := self._receiver.streams.get((path.source, layer)):
                        before_first += max(0, sent.index(stream.first) - owed)
                        owed = sent.index(stream.next)
                    tails.add(sent, owed)
        # Layers share their queues, so a packet that another has overtaken is lost.
        gone = tails.sent_before(self._latest_arrival_sent_at(path) - slack_s)
        now = self._clock.now()
        transit_s = max(idle_s, DELAY_GROWTH * self._receiver.latest_delay_s + slack_s)
        if tails.sent_before(now - transit_s) > gone:
            waiting_s, held_packets = self._in_queues(path.hops, readings)
            waited_s = max(transit_s, idle_s + waiting_s)
            gone = max(gone, tails.sent_before(now - waited_s) - held_packets)
        is_in_doubt = thorough and tails.sent_before(math.inf) > gone
        if is_in_doubt and (capacity := self._capacity(path.hops, readings)):
            ahead_s, packets = capacity
            gone = max(gone, tails.sent_before(now - ahead_s) - packets)
        return before_first + gone

    def _latest_arrival_sent_at(self, path: _Path) -> float:
        latest = -math.inf
        for stream in self._receiver.streams.values():
            if stream.origin.address == path.source:
                sent = path.log.layers[stream.layer]
                latest = max(latest, sent.times[sent.index(stream.next) - 1])
        return latest

    def _crossing_s(self, hops: Sequence[Hop]) -> float:
        """With empty queues: at each hop, a wait behind one frame and then its own sending."""
        sending_s = sum([8 * MAX_FRAME_BYTES / self._ledger.links[hop].rate_bps for hop in hops])
        return self._delay_s(hops) + 2 * sending_s

    def _delay_s(self, hops: Sequence[Hop]) -> float:
        links = self._ledger.links
        return sum([links[hop].delay_s + links[hop].jitter_s for hop in hops])

    def _in_queues(self, hops: Sequence[Hop], readings: _Readings) -> tuple[float, int]:
        """The wait in a path's queues at link rate, and the packets that may wait for longer."""
        rates_bps = {hop: self._ledger.links[hop].rate_bps for hop in hops}
        waiting_s = sum([8 * readings.depth_bytes(hop) / rates_bps[hop] for hop in hops])
        packet_bytes, layout = self._session.params().packet_size, self._ledger.layout
        packets = 0
        for index, hop in enumerate(hops):
            if layout.topology.links[hop].trace:  # which may stall for any time, and then rush
                flight_s = self._crossing_s(hops[index:]) + self._network.slack_s
                held_bytes = readings.depth_bytes(hop) + layout.fastest_bps[hop] * flight_s / 8
                packets += 1 + int(held_bytes // packet_bytes)
        if self._session.scheme.queueing is Queueing.PACED:
            paced_bytes = sum(
                q.depth_bytes for hop in hops for q in readings.load(hop).queues.values()
            )
            packets += len(hops) + paced_bytes // packet_bytes
        return waiting_s, packets

    def _capacity(self, hops: Sequence[Hop], readings: _Readings) -> tuple[float, int] | None:
        """All that a path can now be carrying: its last seconds of data, and so many more packets.

        This finds losses at a slow link long before a later packet gets through to reveal them.
        """
        ledger, slack_s = self._ledger, self._network.slack_s
        ways = [ledger.layout.topology.links[hop] for hop in hops]
        if any(way.trace for way in ways):
            return None
        slowest = min(hops, key=lambda hop: ledger.links[hop].rate_bps)
        if self._thins and not any(way.hidden for way in ways):
            # Meters keep queues short, so the way to that link takes a known time.
            before, after = hops[: hops.index(slowest)], hops[hops.index(slowest) :]
        elif self._in_queues(hops, readings)[0] > self._crossing_s(hops):
            before = after = hops
        else:
            return None  # a queue may just have emptied on to the links
        flight_s = self._delay_s(after) + slack_s
        held_bytes = ledger.layout.fastest_bps[slowest] * flight_s / 8
        held_bytes += sum(readings.depth_bytes(hop) for hop in hops)
        packets = math.ceil(held_bytes / self._session.params().packet_size) + len(after)
        return self._crossing_s(before) + slack_s, packets
