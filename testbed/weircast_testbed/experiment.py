"""Plays a scenario on any target: starts and stops its nodes and flows, and applies its events."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from ipaddress import IPv4Address
from itertools import chain, groupby
from operator import attrgetter
from random import Random
from typing import TYPE_CHECKING, Any, NamedTuple

from weircast.agents.receiver import Receiver
from weircast.agents.source import Source
from weircast.config.units import format_duration, format_fraction, format_rate
from weircast.controller.controller import Controller
from weircast.node import Node, retune_all
from weircast.runtime.log import NodeLog
from weircast.schemes.base import Subscribe
from weircast.session import Session
from weircast_testbed.capacity import Capacity
from weircast_testbed.ledger import Ledger
from weircast_testbed.network import Network, RunningFlow
from weircast_testbed.rerouting import Rerouter
from weircast_testbed.scenario.layout import Layout
from weircast_testbed.scenario.links import Hop
from weircast_testbed.scenario.model import Event, Flow, SessionSpec, Span, stays_of
from weircast_testbed.scenario.routes import Routes
from weircast_testbed.traffic import Trips, longest_trip_s, start_times

if TYPE_CHECKING:
    from weircast_testbed.files import SessionFile

_AT = attrgetter("at")
_WORDS: Sequence[tuple[str, Callable[[Any], str]]] = (
    ("rate", format_rate),
    ("delay", format_duration),
    ("loss", format_fraction),
    ("control_loss", format_fraction),
    ("up", lambda up: str(up).lower()),
)


class Happening(NamedTuple):
    """Something to mark on a plot."""

    time_s: float
    kind: str
    """`link`, `tune`, `layers`, `multicast`, or the name of a status whose value is text."""
    session: str
    node: str
    text: str
    value: float | None = None


def warm_up_s(layout: Layout) -> float:
    """How long before time zero the first receivers must join for their trees to be whole."""
    paths = (hops for branches in layout.branches.values() for hops in branches.values())
    streams = (hops for name in layout.flow_groups for hops in layout.flow_paths[name])
    ways_up = ([hop.reverse for hop in hops] for hops in chain(paths, streams))
    return 1.5 * max(map(layout.topology.delay_s, ways_up), default=0.0)


def seeded(seed: int, *names: str) -> Random:
    """Each part has its own stream, so that adding one does not disturb the others."""
    return Random(repr((seed, *names)))


class Experiment:
    def __init__(self, layout: Layout, network: Network) -> None:
        self.layout = layout
        self.network = network
        self.sessions = dict(layout.sessions)
        self.happenings: list[Happening] = []
        self.restrained: dict[str, str] = {}
        """A warning for each multicast flow that a switch has held back."""
        self.tunings: list[tuple[float, Session]] = []
        self.links = {hop: way.state for hop, way in layout.topology.links.items()}
        self.controllers = {
            name: Controller(config, dataplane, network.clock, say=partial(self._on_news, name))
            for name, (config, dataplane) in network.switches.items()
        }
        self.ledger = Ledger(layout, network, self.controllers, self.links)
        self.sources: list[Source] = []
        self.receivers: list[Receiver] = []
        self.flows: dict[str, list[RunningFlow]] = {}
        self.trips: dict[str, list[Trips]] = {}
        self._rerouter = Rerouter(layout, self.controllers, self.links, self.sessions)
        self.files = {s.name: self._open_file(s) for s in layout.scenario.sessions if s.file}
        self._log = NodeLog("", network.clock)
        self.capacities = {hop: Capacity(way) for hop, way in layout.topology.links.items()}

    @property
    def nodes(self) -> list[Node]:
        return [*self.sources, *self.controllers.values(), *self.receivers]

    def start(self) -> None:
        """Call this at least `warm_up_s` before time zero."""
        scenario, clock = self.layout.scenario, self.network.clock
        for controller in self.controllers.values():
            controller.start()
        for spec in scenario.sessions:
            for host, stays in stays_of(spec.sources).items():
                self._add_source(spec, host, stays)
            for host, stays in stays_of(spec.receivers).items():
                self._add_receiver(spec, host, stays)
        for flow in scenario.flows:
            self._add_flow(flow)
        for at, events in groupby(sorted(scenario.events, key=_AT), _AT):
            clock.call_at(at, partial(self._apply_events, list(events)))
        for at, routes in self.layout.reroutings:
            clock.call_at(at, partial(self._reroute, routes))

    def close(self) -> None:
        """Let go of the files. Call this last, when no node will run again."""
        for file in self.files.values():
            file.close()

    def tune(self, session: Session, description: str) -> None:
        """Give every node a tuned session, and mark the moment."""
        self.sessions[session.name] = session
        self.tunings.append((self.network.clock.now(), session))
        retune_all(self.nodes, session)
        self._log(session.name, f"is tuned: {description}")
        self.note("tune", session.name, "", description)

    def note(
        self, kind: str, session: str, node: str, text: str, value: float | None = None
    ) -> None:
        now = max(0.0, self.network.clock.now())
        self.happenings.append(Happening(now, kind, session, node, text, value))

    def flow_bytes(self) -> dict[str, list[int]]:
        """What each connection, or each receiver of a multicast flow, has taken in."""
        return {
            name: [count for each in running for count in each.received_bytes]
            for name, running in self.flows.items()
        }

    def _open_file(self, spec: SessionSpec) -> "SessionFile":
        from weircast_testbed.files import SessionFile  # slow to import, and most runs have none

        random = seeded(self.layout.scenario.seed, "file", spec.name)
        return SessionFile(spec, self.sessions[spec.name], self.network, random)

    def _on_news(self, switch: str, news: str) -> None:
        self._log("", f"{switch}: {news}")
        self.note("multicast", "", switch, news)
        for name, group in self.layout.flow_groups.items():
            if f" {IPv4Address(group)} from " in news:
                what = f"{name}: {switch} held it back, as the events tell; at first, {news}"
                self.restrained.setdefault(name, what)

    def _schedule(
        self,
        start_s: float,
        stop_s: float | None,
        start: Callable[[], None],
        stop: Callable[[], None],
    ) -> None:
        self.network.clock.call_at(start_s, start)
        if stop_s is not None:
            self.network.clock.call_at(stop_s, stop)

    def _add_flow(self, flow: Flow) -> None:
        scenario, network = self.layout.scenario, self.network
        shape = scenario.measure_from, len(flow.receivers), longest_trip_s(self.layout, flow)
        trips = self.trips[flow.name] = [Trips(network.clock, *shape) for _ in range(flow.count)]
        self.flows[flow.name] = [network.open_flow(flow, *each) for each in enumerate(trips)]
        for number, running in enumerate(self.flows[flow.name]):
            if flow.size or flow.gap_s:
                random = seeded(scenario.seed, "starts", flow.name, str(number))
                self._start_next(running, start_times(flow, random))
            else:
                self._schedule(flow.start, flow.stop, running.start, running.stop)

    def _start_next(self, running: RunningFlow, times: Iterator[float]) -> None:
        def start() -> None:
            running.start()
            self._start_next(running, times)

        if (at := next(times, None)) is not None:
            self.network.clock.call_at(at, start)

    def _add_source(self, spec: SessionSpec, host: str, stays: Sequence[Span]) -> None:
        topology = self.layout.topology
        source: Source = Source(
            host,
            topology.addresses[host],
            self.sessions[spec.name],
            self.network.clock,
            seeded(self.layout.scenario.seed, "source", spec.name, host),
            link_bps=topology.links[next(topology.hops_from(host))].port_bps,
            content=self.files[spec.name].content(host, lambda: source) if spec.file else None,
            catch_up_s=self.network.slack_s,
        )
        self.sources.append(source)
        transport = self.ledger.sending(spec.name, host, self.network.attach_source(source))
        for stay in stays:
            self._schedule(stay.start, stay.stop, partial(source.start, transport), source.stop)

    def _add_receiver(self, spec: SessionSpec, host: str, stays: Sequence[Span]) -> None:
        def on_layers(change: Subscribe) -> None:
            self.note("layers", spec.name, host, change.reason, change.layers)

        receiver: Receiver = Receiver(
            host,
            self.layout.topology.addresses[host],
            self.sessions[spec.name],
            self.network.clock,
            seeded(self.layout.scenario.seed, "receiver", spec.name, host),
            sink=self.files[spec.name].sink(host, lambda: receiver) if spec.file else None,
            on_layers=on_layers,
        )
        self.receivers.append(receiver)
        transport = self.ledger.receiving(receiver, self.network.attach_receiver(receiver))
        for stay in stays:
            early_s = stay.start or self.network.clock.now()
            self._schedule(early_s, stay.stop, partial(receiver.start, transport), receiver.stop)

    def _apply_events(self, events: Sequence[Event]) -> None:
        for event in events:
            if event.link:
                self._change_link(event)
            elif event.session:
                changes = {"scheme": event.scheme} if event.scheme else {}
                text = " ".join(f"{k}={v}" for k, v in {**changes, **event.params}.items())
                self.tune(self.layout.after_event(self.sessions[event.session], event), text)

    def _change_link(self, event: Event) -> None:
        now, ways = self.network.clock.now(), event.link_changes()
        for hop, changes in ways.items():
            self.links[hop] = self.links[hop].changed(changes)
            self.capacities[hop].set_rate(self.links[hop].rate_bps, now)
            self.network.set_link(hop, self.links[hop])
            if "rate" in changes:
                self._tell_rate(hop, changes["rate"])
        self.ledger.follow_links()
        (there, forward), (_, back) = ways.items()
        for hop, changes in {there: forward}.items() if forward == back else ways.items():
            if not changes:
                continue
            text = " ".join(f"{key}={word(changes[key])}" for key, word in _WORDS if key in changes)
            text += "" if forward == back else ", one way"
            self._log("", f"the link {hop.label} changes: {text}")
            self.note("link", "", hop.label, text)

    def _reroute(self, routes: Routes) -> None:
        changed = routes.failed ^ self.ledger.routes.failed
        self.ledger.reroute(routes)
        self._rerouter.install(routes)
        for hop in (Hop(link.a, link.b) for link in self.layout.scenario.links):
            if hop in changed:
                text = "routes avoid it" if hop in routes.failed else "routes may use it again"
                self._log("", f"the link {hop.label}: {text}")
                self.note("link", "", hop.label, text)

    def _tell_rate(self, hop: Hop, rate_bps: float) -> None:
        if controller := self.controllers.get(hop.sender):
            controller.set_port_rate(self.layout.topology.port_of[hop], rate_bps)
        for source in self.sources:
            if source.name == hop.sender:
                source.link_bps = rate_bps
