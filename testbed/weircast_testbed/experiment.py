"""Plays a scenario on any target: starts and stops its nodes and flows, and applies its events."""

from collections.abc import Callable
from functools import partial
from random import Random
from typing import NamedTuple

from weircast.agents.receiver import Receiver
from weircast.agents.source import Source
from weircast.config.units import format_fraction, format_rate
from weircast.controller.controller import Controller
from weircast.node import Node, retune_all
from weircast.runtime.log import NodeLog
from weircast.schemes.base import Subscribe
from weircast.session import Session
from weircast_testbed.files import SessionFile
from weircast_testbed.ledger import Ledger
from weircast_testbed.network import LinkState, Network, RunningFlow
from weircast_testbed.scenario.layout import Layout, apply_event
from weircast_testbed.scenario.model import Event, Member, SessionSpec, Span
from weircast_testbed.scenario.topology import Hop


class Happening(NamedTuple):
    """Something to mark on a plot."""

    time_s: float
    kind: str
    """`link`, `tune`, `layers`, or the name of a status whose value is text."""
    session: str
    node: str
    text: str
    value: float | None = None


def warm_up_s(layout: Layout) -> float:
    """How long before time zero the first receivers must join for their trees to be whole."""
    paths = (hops for branches in layout.branches.values() for hops in branches.values())
    return 1.5 * max((layout.delay_s(hops) for hops in paths), default=0.0)


def seeded(seed: int, *names: str) -> Random:
    """Each part has its own stream, so that adding one does not disturb the others."""
    return Random(repr((seed, *names)))


class Experiment:
    def __init__(self, layout: Layout, network: Network) -> None:
        self.layout = layout
        self.network = network
        self.sessions = dict(layout.sessions)
        self.happenings: list[Happening] = []
        self.links = {
            hop: LinkState(link.rate, link.loss, link.control_loss)
            for hop, link in layout.topology.links.items()
        }
        self.controllers = {
            name: Controller(config, dataplane, network.clock)
            for name, (config, dataplane) in network.switches.items()
        }
        self.ledger = Ledger(layout, network, self.controllers, self.links)
        self.sources: list[Source] = []
        self.receivers: list[Receiver] = []
        self.flows: dict[str, list[RunningFlow]] = {}
        self.files = {
            spec.name: SessionFile(
                spec,
                self.sessions[spec.name],
                network.clock,
                seeded(layout.scenario.seed, "file", spec.name),
            )
            for spec in layout.scenario.sessions
            if spec.file
        }
        self._log = NodeLog("", network.clock)
        self._offered = dict.fromkeys(self.links, (0.0, 0.0))
        """For each hop, when its state last changed, and the bits that it could carry till then."""

    @property
    def nodes(self) -> list[Node]:
        return [*self.sources, *self.controllers.values(), *self.receivers]

    def start(self) -> None:
        """Call this at least `warm_up_s` before time zero."""
        scenario, clock = self.layout.scenario, self.network.clock
        for controller in self.controllers.values():
            controller.start()
        for spec in scenario.sessions:
            for member in spec.sources:
                self._add_source(spec, member)
            for member in spec.receivers:
                self._add_receiver(spec, member)
        for flow in scenario.flows:
            self.flows[flow.name] = [self.network.open_flow(flow) for _ in range(flow.count)]
            for running in self.flows[flow.name]:
                self._schedule(flow, running.start, running.stop)
        for at in sorted({event.at for event in scenario.events}):
            clock.call_at(at, partial(self._apply_events, at))

    def close(self) -> None:
        """Let go of the files. Call this last, when no node will run again."""
        for file in self.files.values():
            file.close()

    def tune(self, session: Session, description: str) -> None:
        """Give every node a tuned session, and mark the moment."""
        self.sessions[session.name] = session
        retune_all(self.nodes, session)
        self._log(session.name, f"is tuned: {description}")
        self.note("tune", session.name, "", description)

    def note(
        self, kind: str, session: str, node: str, text: str, value: float | None = None
    ) -> None:
        now = max(0.0, self.network.clock.now())
        self.happenings.append(Happening(now, kind, session, node, text, value))

    def capacity_bits(self, hop: Hop, now: float) -> float:
        """What the hop could have carried since time zero."""
        since, bits = self._offered[hop]
        return bits + self.links[hop].rate_bps * (now - since)

    def _schedule(self, span: Span, start: Callable[[], None], stop: Callable[[], None]) -> None:
        self.network.clock.call_at(span.start, start)
        if span.stop is not None:
            self.network.clock.call_at(span.stop, stop)

    def _add_source(self, spec: SessionSpec, member: Member) -> None:
        topology, host = self.layout.topology, member.host
        source = Source(
            host,
            topology.addresses[host],
            self.sessions[spec.name],
            self.network.clock,
            seeded(self.layout.scenario.seed, "source", spec.name, host),
            link_bps=self.links[next(topology.hops_from(host))].rate_bps,
            content=self.files[spec.name].senders[host] if spec.file else None,
            catch_up_s=self.network.slack_s,
        )
        self.sources.append(source)
        transport = self.ledger.sending(spec.name, host, self.network.attach_source(source))
        self._schedule(member, partial(source.start, transport), source.stop)

    def _add_receiver(self, spec: SessionSpec, member: Member) -> None:
        def on_layers(change: Subscribe) -> None:
            self.note("layers", spec.name, member.host, change.reason, change.layers)

        receiver = Receiver(
            member.host,
            self.layout.topology.addresses[member.host],
            self.sessions[spec.name],
            self.network.clock,
            seeded(self.layout.scenario.seed, "receiver", spec.name, member.host),
            sink=self.files[spec.name].sinks[member.host] if spec.file else None,
            on_layers=on_layers,
        )
        self.receivers.append(receiver)
        span = (
            member
            if member.start
            else member.model_copy(update={"start": self.network.clock.now()})
        )
        transport = self.ledger.receiving(receiver, self.network.attach_receiver(receiver))
        self._schedule(span, partial(receiver.start, transport), receiver.stop)

    def _apply_events(self, at: float) -> None:
        for event in self.layout.scenario.events:
            if event.at == at and event.link:
                self._change_link(Hop(*event.link), event)
            elif event.at == at and event.session:
                changes = {"scheme": event.scheme} if event.scheme else {}
                text = " ".join(f"{k}={v}" for k, v in {**changes, **event.params}.items())
                self.tune(apply_event(self.sessions[event.session], event), text)

    def _change_link(self, link: Hop, event: Event) -> None:
        changes, words = {}, []
        for key, field, value, word in (
            ("rate", "rate_bps", event.rate, format_rate),
            ("loss", "loss", event.loss, format_fraction),
            ("control_loss", "control_loss", event.control_loss, format_fraction),
            ("up", "up", event.up, lambda up: str(up).lower()),
        ):
            if value is not None:
                changes[field] = value
                words.append(f"{key}={word(value)}")
        now = self.network.clock.now()
        for hop in (link, link.reverse):
            self._offered[hop] = now, self.capacity_bits(hop, now)
            self.links[hop] = state = self.links[hop]._replace(**changes)  # type: ignore[arg-type]
            self.network.set_link(hop, state)
            if controller := self.controllers.get(hop.sender):
                controller.set_port_rate(self.layout.topology.port_of[hop], state.rate_bps)
            for source in self.sources:
                if source.name == hop.sender:
                    source.link_bps = state.rate_bps
        self._log("", f"the link {link.label} changes: {' '.join(words)}")
        self.note("link", "", link.label, " ".join(words))
