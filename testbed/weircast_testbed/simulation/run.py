"""Builds a simulated network, and runs an experiment on it."""

from collections.abc import Callable, Mapping
from contextlib import closing
from functools import partial

from weircast.agents.receiver import Receiver
from weircast.agents.source import Source
from weircast.controller.config import SwitchConfig
from weircast.dataplane.base import Drop, PortLoad
from weircast.errors import InputError
from weircast_testbed.experiment import Experiment, seeded, warm_up_s
from weircast_testbed.network import UDP_FLOW_PACKET_BYTES, HopCounters, LinkState, RunningFlow
from weircast_testbed.results.recorder import Recorder
from weircast_testbed.results.store import Result
from weircast_testbed.results.summary import summarize
from weircast_testbed.scenario.layout import Layout
from weircast_testbed.scenario.model import Flow
from weircast_testbed.scenario.topology import Hop
from weircast_testbed.simulation.engine import Engine, VirtualClock
from weircast_testbed.simulation.flows import RenoFlow, UdpFlow
from weircast_testbed.simulation.host import (
    SimulatedHost,
    SimulatedReceiverTransport,
    SimulatedSourceTransport,
)
from weircast_testbed.simulation.port import SimulatedPort
from weircast_testbed.simulation.switch import SimulatedSwitch

_JOIN_MARGIN_S = 0.1
_PROGRESS_STEPS = 1000


def check_simulable(layout: Layout) -> None:
    for flow in layout.scenario.flows:
        if flow.cc not in (None, "reno"):
            raise InputError(
                f"the flow {flow.name!r} asks for {flow.cc}, and the simulation has only reno; "
                "use --target ebpf or bmv2"
            )


class SimulatedNetwork:
    time_scale = 1
    slack_s = 0.0

    def __init__(self, layout: Layout) -> None:
        topology, seed = layout.topology, layout.scenario.seed
        self.engine = engine = Engine(-warm_up_s(layout) - _JOIN_MARGIN_S)
        self.clock = VirtualClock(engine)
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
            for name in topology.switches
        }
        self.ports: dict[Hop, SimulatedPort] = {}
        for hop, link in topology.links.items():
            self.ports[hop] = port = SimulatedPort(
                engine,
                topology.port(hop, hop.label),
                LinkState(link.rate, link.loss, link.control_loss),
                link.delay,
                seeded(seed, "link", *hop),
                self.hosts[hop.receiver].receive
                if hop.receiver in self.hosts
                else partial(self.switches[hop.receiver][1].receive, topology.port_of[hop.reverse]),
            )
            if hop.sender in self.hosts:
                self.hosts[hop.sender].uplink = port
            else:
                self.switches[hop.sender][1].ports.append(port)
        self._flow_random = seeded(seed, "flows")

    def attach_source(self, source: Source) -> SimulatedSourceTransport:
        return SimulatedSourceTransport(self.hosts[source.name], source)

    def attach_receiver(self, receiver: Receiver) -> SimulatedReceiverTransport:
        return SimulatedReceiverTransport(self.hosts[receiver.name], receiver)

    def open_flow(self, flow: Flow) -> RunningFlow:
        ends = self.engine, self.hosts[flow.a], self.hosts[flow.b], self._flow_random
        if flow.rate is None:
            return RenoFlow(*ends)
        udp = UdpFlow(*ends)
        udp.rate_bps, udp.packet_bytes = flow.rate, flow.packet_size or UDP_FLOW_PACKET_BYTES
        return udp

    def set_link(self, hop: Hop, state: LinkState) -> None:
        self.ports[hop].state = state

    def load(self, hop: Hop) -> PortLoad:
        return self.ports[hop].load()

    def read_hop(self, hop: Hop) -> HopCounters:
        return self.ports[hop].read()

    def host_drops(self, host: str) -> Mapping[Drop, int]:
        return self.hosts[host].uplink.drops


def simulate(layout: Layout, keep_going: Callable[[float], bool] = lambda now: True) -> Result:
    """`keep_going` is told the time as the run goes on, and may end it early."""
    check_simulable(layout)
    network = SimulatedNetwork(layout)
    with closing(Experiment(layout, network)) as experiment:
        experiment.start()
        recorder = Recorder(experiment)
        recorder.start()
        for step in range(1, _PROGRESS_STEPS + 1):
            network.engine.run(until=layout.scenario.duration * step / _PROGRESS_STEPS)
            if not keep_going(network.engine.now):
                break
        return Result(layout, summarize(experiment, recorder, "sim"), recorder.series)
