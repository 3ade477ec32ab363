"""Builds a scenario's network of simulated hosts, switches and links."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from random import Random

from weircast.agents.receiver import Receiver
from weircast.agents.source import Source
from weircast.controller.config import SwitchConfig
from weircast.dataplane.base import Port, PortLoad
from weircast.runtime.sockets import Address
from weircast_testbed.experiment import seeded, warm_up_s
from weircast_testbed.hop_counters import HopCounters
from weircast_testbed.network import Reason, RunningFlow, in_series
from weircast_testbed.plain import wiring_of
from weircast_testbed.scenario.layout import Layout
from weircast_testbed.scenario.links import Hop, LinkState
from weircast_testbed.scenario.model import Flow
from weircast_testbed.scenario.topology import Topology
from weircast_testbed.simulation.engine import Engine, VirtualClock
from weircast_testbed.simulation.flows import PingFlow, UdpFlow
from weircast_testbed.simulation.fq_codel import FqCodelPort
from weircast_testbed.simulation.host import (
    SimulatedHost,
    SimulatedReceiverTransport,
    SimulatedSourceTransport,
)
from weircast_testbed.simulation.lanes import Lanes
from weircast_testbed.simulation.plain import SimulatedPlainSwitch
from weircast_testbed.simulation.port import Feed, Forwarder, Inlet, SimulatedPort
from weircast_testbed.simulation.switch import SimulatedSwitch
from weircast_testbed.simulation.tcp import CONNECTIONS, Transfers
from weircast_testbed.simulation.tcp_sink import Delivered, Ends
from weircast_testbed.simulation.udp import Listeners, SimulatedUdpPort
from weircast_testbed.simulation.wire import Wire
from weircast_testbed.traffic import Trips

_JOIN_MARGIN_S = 0.1


def _read(port: SimulatedPort, feeder: SimulatedPort | None) -> HopCounters:
    counters = port.read()
    if feeder is not None:
        before = feeder.read()
        counters.queue_byte_seconds += before.queue_byte_seconds
        counters.queue_peak_bytes += before.queue_peak_bytes
    return counters


class SimulatedNetwork:
    time_scale = 1
    slack_s = 0.0

    def __init__(self, layout: Layout) -> None:
        topology, seed = layout.topology, layout.scenario.seed
        self.engine = engine = Engine(-warm_up_s(layout) - _JOIN_MARGIN_S)
        self.clock, self._lanes = VirtualClock(engine), Lanes(engine)
        self.hosts = {
            name: SimulatedHost(engine, topology.addresses[name], seeded(seed, "host", name))
            for name in topology.hosts
        }
        destinations = layout.unicast_destinations()
        self.switches: dict[str, tuple[SwitchConfig, SimulatedSwitch]] = {
            name: (
                layout.switch_config(name, destinations, lambda hop: hop.label),
                SimulatedSwitch(engine, topology.addresses[name]),
            )
            for name in topology.controlled
        }
        sources = {
            group: frozenset(session.sources)
            for session in layout.sessions.values()
            for group in session.groups
        }
        sources |= {group: frozenset([source]) for group, source in layout.streams.items()}
        self._layout = layout
        self._forwarders: dict[str, Forwarder] = {
            name: SimulatedPlainSwitch(engine, wiring_of(layout, name, destinations), sources)
            for name in topology.plain
        }
        self._forwarders |= {name: switch for name, (_, switch) in self.switches.items()}
        self.ports: dict[Hop, SimulatedPort] = {}
        """Where each hop's wire begins."""
        self._feeders: dict[Hop, SimulatedPort] = {}
        """The ports of nodes that send into a trace."""
        for hop in topology.links:
            self._connect(topology, hop, partial(seeded, seed, "link", *hop))
        self._flow_random = seeded(seed, "flows")
        self._listeners: Listeners = {}

    def attach_source(self, source: Source) -> SimulatedSourceTransport:
        return SimulatedSourceTransport(self.hosts[source.name], source)

    def attach_receiver(self, receiver: Receiver) -> SimulatedReceiverTransport:
        return SimulatedReceiverTransport(self.hosts[receiver.name], receiver)

    def catch_up(self, receiver: Receiver) -> None:
        """A simulated receiver is handed each packet as it comes."""

    def open_flow(self, flow: Flow, number: int, trips: Trips) -> RunningFlow:
        engine, random = self.engine, self._flow_random
        sender, receivers = self.hosts[flow.a], [self.hosts[host] for host in flow.receivers]
        ends = Ends(sender, receivers[0], self._layout.flow_addresses[flow.name][number])
        if flow.kind == "udp":
            return UdpFlow(engine, flow, sender, receivers, ends.destination, trips, random)
        if flow.kind == "ping":
            return PingFlow(engine, flow, *ends, trips)
        if flow.size:
            return Transfers(engine, flow, ends, random, trips)
        return CONNECTIONS[flow.cc](engine, flow, ends, random, Delivered())

    def open_port(self, host: str, hear: Callable[[bytes, Address], None]) -> SimulatedUdpPort:
        return SimulatedUdpPort(self.hosts[host], hear, self._listeners)

    def set_link(self, hop: Hop, state: LinkState) -> None:
        self.ports[hop].wire.set_state(state)

    def load(self, hop: Hop) -> PortLoad:
        load = self.ports[hop].load()
        return in_series(self._feeders[hop].load(), load.shared) if hop in self._feeders else load

    def hop_reader(self, hops: Sequence[Hop]) -> Callable[[], list[HopCounters]]:
        ports = [(self.ports[hop], self._feeders.get(hop)) for hop in hops]
        return lambda: [_read(port, feeder) for port, feeder in ports]

    def drops(self, hops: Sequence[Hop]) -> Counter[tuple[Hop, Reason]]:
        fed = {hop: self._feeders[hop] for hop in hops if hop in self._feeders}
        ports = [(h, self.ports[h]) for h in hops if h in fed or h.sender not in self.switches]
        ports += [(hop, port) for hop, port in fed.items() if hop.sender in self.hosts]
        drops: Counter[tuple[Hop, Reason]] = Counter()
        for hop, port in ports:
            for reason, count in port.drops.items():
                drops[hop, reason] += count
        return drops

    def _connect(self, topology: Topology, hop: Hop, seed: Callable[[], Random]) -> None:
        way, engine = topology.links[hop], self.engine
        far_end = self.hosts.get(hop.receiver) or Inlet(
            self._forwarders[hop.receiver], topology.port_of[hop.reverse]
        )
        queue = Port(hop.label, way.rate, way.queue, way.red)
        kind = FqCodelPort if way.fq_codel else SimulatedPort
        wire = Wire(self._lanes, way.state, seed, far_end, way.trace)
        port: SimulatedPort = kind(engine, queue, wire)
        self.ports[hop] = port
        if way.trace and hop.sender not in topology.plain:
            own, state = topology.port(hop, hop.label), LinkState(way.port_bps, 0, 0)
            self._feeders[hop] = port = SimulatedPort(
                engine, own, Wire(self._lanes, state, seed, Feed(port))
            )
        if hop.sender in self.hosts:
            self.hosts[hop.sender].uplink = port
        else:
            self._forwarders[hop.sender].ports.append(port)
