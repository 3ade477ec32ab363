"""A checked scenario, worked out into what each node is told."""

import os
import stat
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from ipaddress import IPv4Address, IPv4Network
from pathlib import Path

from weircast.agents.content import payload_bytes
from weircast.controller.config import SwitchConfig
from weircast.errors import FieldError, InputError, unknown
from weircast.files.sending.original import check_size
from weircast.schemes.registry import find_scheme
from weircast.session import Session
from weircast_testbed.scenario.checks import check_fit
from weircast_testbed.scenario.facts import path_facts
from weircast_testbed.scenario.links import Hop
from weircast_testbed.scenario.model import FORMAT, Event, Flow, Scenario, SessionSpec, stays_of
from weircast_testbed.scenario.topology import Topology

MAX_FILE_HOSTS = 200
"""Each holds a copy, and in an emulation a thread and a process."""
_FIRST_GROUP = int(IPv4Address("239.1.0.1"))


@contextmanager
def _at(*place: str | int) -> Iterator[None]:
    """Blame an error in the block on a place in the scenario."""
    try:
        yield
    except FieldError as error:
        raise error.under(*place) from None
    except InputError as error:
        raise FieldError(place, str(error)) from None


def apply_event(session: Session, event: Event) -> Session:
    return session.tuned(event.params, find_scheme(event.scheme) if event.scheme else None)


class Layout:
    """Raises FieldError if the parts of the scenario do not fit together."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        if scenario.format > FORMAT:
            raise FieldError(("format",), f"needs a newer Weircast; this one reads up to {FORMAT}")
        self.topology = Topology(scenario)
        check_fit(scenario, self.topology)
        self.branches = {
            spec.name: {
                (source.host, receiver.host): self.topology.branch(source.host, receiver.host)
                for source in spec.sources
                for receiver in spec.receivers
                if source.host != receiver.host
            }
            for spec in scenario.sessions
        }
        """For each session, the hops from each source to each receiver."""
        self.trees = {
            name: dict.fromkeys(hop for hops in branches.values() for hop in hops)
            for name, branches in self.branches.items()
        }
        self.sessions: dict[str, Session] = {}
        group, crossings = _FIRST_GROUP, Counter(h for tree in self.trees.values() for h in tree)
        for index, spec in enumerate(scenario.sessions):
            self.sessions[spec.name] = session = self._session(index, spec, group, crossings)
            group = session.groups.stop
        multicast = [flow for flow in scenario.flows if flow.is_multicast]
        self.flow_groups = {flow.name: number for number, flow in enumerate(multicast, group)}
        self.streams = {self.flow_groups[f.name]: self.topology.addresses[f.a] for f in multicast}
        """The source of each of those groups."""
        self.flow_paths = {flow.name: self._paths(flow) for flow in scenario.flows}
        """For each flow, the hops to each of its receivers."""
        self.flow_hops = {
            name: dict.fromkeys(hop for hops in paths for hop in hops)
            for name, paths in self.flow_paths.items()
        }
        self._check_tunings()
        self.check_files(on_disk=False)

    def check_files(self, *, on_disk: bool = True) -> None:
        """Only a run needs the files on disk: a stored result must load without them."""
        for index, link in enumerate(self.scenario.links if on_disk else ()):
            for hop in (Hop(link.a, link.b), Hop(link.b, link.a)):
                is_own = hop.sender == link.b and link.back and link.back.trace
                if trace := self.topology.links[hop].trace:
                    with _at("links", index, *["back"] * bool(is_own), "trace"):
                        trace.check()
        hosts = 0
        for index, spec in enumerate(self.scenario.sessions):
            if (origin := spec.file_origin) is None:
                continue
            with _at("sessions", index, "file"):
                hosts += len(stays_of(spec.sources)) + len(stays_of(spec.receivers))
                if hosts > MAX_FILE_HOSTS:
                    raise InputError(f"at most {MAX_FILE_HOSTS} hosts can send or receive files")
                size_bytes = 0 if isinstance(origin, Path) else origin
                if on_disk and isinstance(origin, Path):
                    size_bytes = _size_of(origin)
                check_size(size_bytes, payload_bytes(self.sessions[spec.name]))

    def switch_config(
        self, switch: str, hosts: Iterable[str], interface: Callable[[Hop], str]
    ) -> SwitchConfig:
        """`hosts` are those that the switch needs a route to."""
        topology = self.topology
        routes = {IPv4Network(to): port for to, port in topology.routes(switch, hosts).items()}
        ports = [topology.port(hop, interface(hop)) for hop in topology.hops_from(switch)]
        sessions = [
            session
            for name, session in self.sessions.items()
            if any(hop in self.trees[name] for hop in topology.hops_from(switch))
        ]
        streams = {
            group: self.streams[group]
            for name, group in self.flow_groups.items()
            if any(hop in self.flow_hops[name] for hop in topology.hops_from(switch))
        }
        address = topology.addresses[switch]
        return SwitchConfig(switch, address, ports, routes, sessions, streams=streams)

    def unicast_destinations(self) -> list[str]:
        hosts = [member.host for spec in self.scenario.sessions for member in spec.sources]
        hosts += [
            each.host for spec in self.scenario.sessions if spec.file for each in spec.receivers
        ]
        hosts += [host for flow in self.scenario.flows for host in (flow.a, *flow.receivers)]
        return list(dict.fromkeys(hosts))

    @cached_property
    def fastest_bps(self) -> dict[Hop, float]:
        """The highest rate that each hop has at any time."""
        fastest = {hop: way.peak_bps for hop, way in self.topology.links.items()}
        for event in self.scenario.events:
            for hop, changes in event.link_changes().items():
                fastest[hop] = max(fastest[hop], changes.get("rate", 0))
        return fastest

    def _paths(self, flow: Flow) -> list[list[Hop]]:
        way = self.topology.branch if flow.is_multicast else self.topology.route
        return [way(flow.a, receiver) for receiver in flow.receivers]

    def _session(
        self, index: int, spec: SessionSpec, group: int, crossings: Counter[Hop]
    ) -> Session:
        with _at("sessions", index, "scheme"):
            scheme = find_scheme(spec.scheme)
        sources = tuple(dict.fromkeys(self.topology.addresses[m.host] for m in spec.sources))
        if scheme.max_sources and len(sources) > scheme.max_sources:
            problem = f"{scheme.name} takes at most {scheme.max_sources}"
            raise FieldError(("sessions", index, "sources"), problem)
        path = path_facts(self.topology, self.branches[spec.name], crossings)
        with _at("sessions", index, "params"):
            session = Session(spec.name, index + 1, scheme, group, sources, spec.params, path)
            session.check_nodes(self.topology.addresses)
        return session

    def _check_tunings(self) -> None:
        sessions = dict(self.sessions)
        for index, event in sorted(enumerate(self.scenario.events), key=lambda pair: pair[1].at):
            if event.session:
                with _at("events", index, "session"):
                    if event.session not in sessions:
                        raise InputError(unknown("session", event.session, sessions))
                with _at("events", index, "params" if event.params else "scheme"):
                    sessions[event.session] = apply_event(sessions[event.session], event)
                    sessions[event.session].check_nodes(self.topology.addresses)


def _size_of(path: Path) -> int:
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"cannot send {path}: it is not a regular file")
        with path.open("rb") as file:
            return file.seek(0, os.SEEK_END)
    except OSError as error:
        raise InputError(f"cannot send {path}: {error.strerror}") from None
