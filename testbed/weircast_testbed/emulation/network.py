"""A Mininet fabric and its data planes, as an experiment's Network."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from ipaddress import IPv4Address
from itertools import groupby
from operator import attrgetter

from weircast.agents.pacer import Pacer
from weircast.agents.receiver import Receiver
from weircast.agents.sockets import TICK_S, ReceiverSockets, SourceSocket
from weircast.agents.source import Source
from weircast.controller.config import SwitchConfig
from weircast.dataplane.base import Drop, PortLoad, QueueLoad
from weircast.dataplane.opening import RealDataPlane
from weircast.dataplane.shaper import port_load
from weircast.runtime.realtime import RealClock
from weircast.runtime.sockets import Address
from weircast.schemes.base import ReceiverLaw
from weircast_testbed.emulation.fabric import Fabric
from weircast_testbed.emulation.flows import PingFlow, UdpFlow
from weircast_testbed.emulation.sampling import QueueSampler
from weircast_testbed.emulation.tcp import SERVICE_INTERVAL_S, BulkFlow, Ends, TcpFlow, Transfers
from weircast_testbed.emulation.udp import EmulatedUdpPort
from weircast_testbed.experiment import seeded
from weircast_testbed.hop_counters import HopCounters
from weircast_testbed.network import Reason, RunningFlow, in_series
from weircast_testbed.scenario.layout import Layout
from weircast_testbed.scenario.links import Hop, LinkState
from weircast_testbed.scenario.model import Flow
from weircast_testbed.traffic import Trips

_SLACK_WALL_S = 0.05
_LONG_NAP_WALL_S = 0.02


class EmulatedNetwork:
    def __init__(
        self,
        layout: Layout,
        fabric: Fabric,
        clock: RealClock,
        switches: Mapping[str, tuple[SwitchConfig, RealDataPlane]],
    ) -> None:
        self.fabric = fabric
        self.clock = clock
        self.time_scale = clock.time_scale
        self.slack_s = _SLACK_WALL_S / clock.time_scale
        self.switches = switches
        self.udp_flows: list[UdpFlow] = []
        self._tcp_flows: list[tuple[str, TcpFlow]] = []
        self._layout = layout
        self._topology = layout.topology
        self._sockets_of: dict[Receiver, ReceiverSockets] = {}
        self._random = seeded(layout.scenario.seed, "flows")
        busy = [hop for tree in layout.trees.values() for hop in tree]
        busy += [hop for hops in layout.flow_hops.values() for hop in hops]
        self.sampler = QueueSampler(clock, self._loads, sorted(set(busy)))

    def start(self) -> None:
        """Once the clock has been set."""
        if self.fabric.wires.delay_line:
            self.fabric.wires.delay_line.start_traces(self.clock.to_monotonic(0))
        for bridge in self.fabric.bridges:
            bridge.keep_querying(self.clock)
        self.clock.call_at(0, self.sampler.start)

    def address(self, host: str) -> str:
        return str(IPv4Address(self._topology.addresses[host]))

    def attach_source(self, source: Source) -> SourceSocket:
        opener = partial(self.fabric.open_socket, source.name)
        return SourceSocket(source, self._topology.addresses[source.name], opener)

    def attach_receiver(self, receiver: Receiver) -> ReceiverSockets:
        address = self._topology.addresses[receiver.name]
        opener = partial(self.fabric.open_socket, receiver.name)
        # Unless something acts on each packet, it is enough to count them when an FCP comes.
        is_prompt = receiver.sink or receiver.session.scheme.receiver is not ReceiverLaw
        nap_s = TICK_S if is_prompt else _LONG_NAP_WALL_S
        sockets = ReceiverSockets(receiver, address, self.clock, opener, nap_s=nap_s)
        self._sockets_of[receiver] = sockets
        return sockets

    def catch_up(self, receiver: Receiver) -> None:
        self._sockets_of[receiver].catch_up()

    def open_flow(self, flow: Flow, number: int, trips: Trips) -> RunningFlow:
        fabric, clock = self.fabric, self.clock
        destination = self._layout.flow_addresses[flow.name][number]
        if flow.kind == "tcp":
            hosts = fabric.namespaces[flow.a], fabric.namespaces[flow.receivers[0]]
            ends = Ends(*hosts, destination, self._tcp_buffer_bytes(flow))
            tcp = Transfers(flow, ends, clock, trips) if flow.size else BulkFlow(flow, ends)
            self._tcp_flows.append((flow.name, tcp))
            return tcp
        sender = partial(fabric.open_socket, flow.a)
        if flow.kind == "ping":
            return PingFlow(flow, sender, destination, clock, trips)
        addresses = self._topology.addresses
        receivers = {addresses[h]: partial(fabric.open_socket, h) for h in flow.receivers}
        pacer = Pacer(SERVICE_INTERVAL_S / self.time_scale, self._random.random())
        self.udp_flows.append(UdpFlow(flow, sender, receivers, destination, clock, trips, pacer))
        return self.udp_flows[-1]

    def open_port(self, host: str, hear: Callable[[bytes, Address], None]) -> EmulatedUdpPort:
        return EmulatedUdpPort(self.fabric.open_socket(host), hear)

    def set_link(self, hop: Hop, state: LinkState) -> None:
        self.fabric.wires.set(self.fabric.interface(hop), state)
        uplink = self.fabric.uplinks.get(hop.sender)
        if uplink and not self._topology.links[hop].trace:
            uplink.set_rate(state.rate_bps / self.time_scale)

    def load(self, hop: Hop) -> PortLoad:
        return self._loads([hop])[0]

    def hop_reader(self, hops: Sequence[Hop]) -> Callable[[], list[HopCounters]]:
        return lambda: self.sampler.read(hops)

    def drops(self, hops: Sequence[Hop]) -> Counter[tuple[Hop, Reason]]:
        drops: Counter[tuple[Hop, Reason]] = Counter()
        for hop in hops:
            if uplink := self.fabric.uplinks.get(hop.sender):
                drops[hop, Drop.QUEUE_FULL] += uplink.drops()
            if self._topology.links[hop].hidden:
                drops.update({(hop, why): n for why, n in self._hidden_queue(hop)[1].items()})
        return drops

    def broken_flows(self) -> list[str]:
        broken = {name: flow.failure for name, flow in self._tcp_flows if flow.failure}
        return [f"a connection of the flow {name!r} ended: {why}" for name, why in broken.items()]

    def machine_losses(self) -> dict[str, int]:
        """Packets lost where the scenario has no queue, by place."""
        return {
            "before a switch could read them": sum(
                dp.lost_packets() for _, dp in self.switches.values()
            ),
            "between interfaces": self.fabric.interface_drops(),
            "in receivers' sockets": sum(each.overflow_drops for each in self._sockets_of.values())
            + sum(each.overflow_drops for each in self.udp_flows),
        }

    def _loads(self, hops: Sequence[Hop]) -> list[PortLoad]:
        loads = []
        for sender, group in groupby(hops, attrgetter("sender")):
            own = list(group)
            for hop, port in zip(own, self._port_loads(sender, own), strict=True):
                if port is None or self._topology.links[hop].hidden:
                    port = in_series(port, self._hidden_queue(hop)[0])
                loads.append(port)
        return loads

    def _port_loads(self, sender: str, hops: Sequence[Hop]) -> Iterable[PortLoad | None]:
        if uplink := self.fabric.uplinks.get(sender):
            return [port_load(uplink.stats(), {}, 0)]
        if sender in self._topology.plain:
            return [None] * len(hops)
        return self.switches[sender][1].loads(self._topology.port_of[hop] for hop in hops).values()

    def _hidden_queue(self, hop: Hop) -> tuple[QueueLoad, dict[Reason, int]]:
        assert self.fabric.wires.delay_line is not None
        return self.fabric.wires.delay_line.hidden_queue(self.fabric.interface(hop))

    def _tcp_buffer_bytes(self, flow: Flow) -> int:
        """More than the path can hold, so that only congestion limits the window."""
        delays_s, held_bytes = self._layout.longest_delay_s, 0
        for hops in self._layout.all_paths(flow):
            slowest = min((self._topology.links[hop] for hop in hops), key=lambda link: link.rate)
            rate_bps = min(self._layout.fastest_bps[hop] for hop in hops)
            holding_s = (
                sum(delays_s[h] + delays_s[h.reverse] for h in hops) + 2 * SERVICE_INTERVAL_S
            )
            held_bytes = max(held_bytes, round(slowest.queue + rate_bps * holding_s / 8))
        return min(1 << 28, 2 * held_bytes)
