"""A checked scenario, worked out into what each node is told."""

import os
import stat
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from ipaddress import IPv4Address, IPv4Network
from itertools import count
from operator import itemgetter
from pathlib import Path

from weircast.agents.content import payload_bytes
from weircast.controller.config import SwitchConfig
from weircast.errors import FieldError, InputError, unknown
from weircast.session import Session
from weircast_testbed.scenario.checks import check_fit
from weircast_testbed.scenario.facts import path_facts
from weircast_testbed.scenario.links import Hop
from weircast_testbed.scenario.model import FORMAT, Event, Flow, Scenario, SessionSpec, stays_of
from weircast_testbed.scenario.routes import Routes
from weircast_testbed.scenario.schemes import INSTALLED, Schemes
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


class Layout:
    """Raises FieldError if the parts of the scenario do not fit together."""

    def __init__(self, scenario: Scenario, schemes: Schemes = INSTALLED) -> None:
        self.scenario, self.schemes = scenario, schemes
        if scenario.format > FORMAT:
            raise FieldError(("format",), f"needs a newer Weircast; this one reads up to {FORMAT}")
        self.topology = Topology(scenario)
        check_fit(scenario, self.topology)
        usual = Routes(scenario, self.topology)
        by_failed = {usual.failed: usual}
        self.reroutings: list[tuple[float, Routes]] = []
        for at, failed in scenario.reroutings():
            if failed not in by_failed:
                by_failed[failed] = Routes(scenario, self.topology, failed, usual)
            self.reroutings.append((at, by_failed[failed]))
        self.all_routes = list(by_failed.values())
        self.branches, self.flow_paths = usual.branches, usual.flow_paths
        """As they are at the start."""
        self.trees = {
            name: {hop: None for each in self.all_routes for hop in each.trees[name]}
            for name in usual.trees
        }
        self.flow_hops = {
            flow.name: {hop: None for hops in self.all_paths(flow) for hop in hops}
            for flow in scenario.flows
        }
        """These two have every hop that is ever taken."""
        self.sessions: dict[str, Session] = {}
        group, crossings = _FIRST_GROUP, Counter(h for tree in usual.trees.values() for h in tree)
        for index, spec in enumerate(scenario.sessions):
            self.sessions[spec.name] = session = self._session(index, spec, group, crossings)
            group = session.groups.stop
        multicast = [flow for flow in scenario.flows if flow.is_multicast]
        self.flow_groups = {flow.name: number for number, flow in enumerate(multicast, group)}
        self.streams = {self.flow_groups[f.name]: self.topology.addresses[f.a] for f in multicast}
        """The source of each of those groups."""
        self.flow_addresses = self._unicast_addresses()
        """Where each of a flow's `count` is sent."""
        self.flow_addresses |= {name: [group] for name, group in self.flow_groups.items()}
        self._check_tunings()
        self.check_files(on_disk=False)

    def check_files(self, *, on_disk: bool = True) -> None:
        """Only a run needs the files on disk: a stored result must load without them."""
        for index, link in enumerate(self.scenario.links if on_disk else ()):
            for part, place in (link, ["trace"]), (link.back, ["back", "trace"]):
                if part and part.trace:
                    with _at("links", index, *place):
                        self.topology.traces[part.trace].check()
        hosts = 0
        for index, spec in enumerate(self.scenario.sessions):
            if (origin := spec.file_origin) is None:
                continue
            from weircast.files.sending.original import check_size  # slow to import

            with _at("sessions", index, "file"):
                hosts += len(stays_of(spec.sources)) + len(stays_of(spec.receivers))
                if hosts > MAX_FILE_HOSTS:
                    raise InputError(f"at most {MAX_FILE_HOSTS} hosts can send or receive files")
                size_bytes = 0 if isinstance(origin, Path) else origin
                if on_disk and isinstance(origin, Path):
                    size_bytes = _size_of(origin)
                check_size(size_bytes, payload_bytes(self.sessions[spec.name]))

    def after_event(self, session: Session, event: Event) -> Session:
        scheme = self.schemes.find(event.scheme, session.name) if event.scheme else None
        return session.tuned(event.params, scheme)

    def routes_at(self, time_s: float) -> Routes:
        changes = bisect_right(self.reroutings, time_s, key=itemgetter(0))
        return self.reroutings[changes - 1][1] if changes else self.all_routes[0]

    def all_paths(self, flow: Flow) -> list[list[Hop]]:
        return [hops for routes in self.all_routes for hops in routes.flow_paths[flow.name]]

    def switch_config(
        self, switch: str, hosts: Iterable[str], interface: Callable[[Hop], str]
    ) -> SwitchConfig:
        """`hosts` are those that the switch needs a route to."""
        topology, hops = self.topology, list(self.topology.hops_from(switch))
        sessions = [s for name, s in self.sessions.items() if self.trees[name].keys() & hops]
        streams = {
            group: self.streams[group]
            for name, group in self.flow_groups.items()
            if self.flow_hops[name].keys() & hops
        }
        ports = [topology.port(hop, interface(hop)) for hop in hops]
        config = SwitchConfig(
            switch, topology.addresses[switch], ports, {}, sessions, streams=streams
        )
        return self.routed(config, hosts, self.all_routes[0])

    def routed(self, config: SwitchConfig, hosts: Iterable[str], routes: Routes) -> SwitchConfig:
        addresses, upstreams = self.topology.addresses, {}
        table = self.table(config.name, hosts, routes)
        for stream, port in routes.ports[config.name].items():
            if stream.kind == "session":
                upstreams[addresses[stream.root], self.sessions[stream.name].group] = port
            elif stream.kind == "multicast":
                upstreams[addresses[stream.root], self.flow_groups[stream.name]] = port
        prefixes = {IPv4Network(to): port for to, port in table.items()}
        return replace(config, routes=prefixes, upstreams=upstreams)

    def table(self, switch: str, hosts: Iterable[str], routes: Routes) -> dict[int, int]:
        """A switch's port toward each of these hosts, and for each unicast flow that it carries."""
        table = self.topology.routes(switch, hosts, routes.failed)
        for stream, port in routes.ports[switch].items():
            if not stream.is_tree:
                table[self.flow_addresses[stream.name][stream.number]] = port
        return table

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
        for hop, rate_bps in self.changes_of("rate"):
            fastest[hop] = max(fastest[hop], rate_bps)
        return fastest

    @cached_property
    def longest_delay_s(self) -> dict[Hop, float]:
        """That each hop has at any time, with its jitter."""
        longest = {hop: way.delay for hop, way in self.topology.links.items()}
        for hop, delay_s in self.changes_of("delay"):
            longest[hop] = max(longest[hop], delay_s)
        return {hop: longest[hop] + way.jitter for hop, way in self.topology.links.items()}

    def changes_of(self, key: str) -> Iterator[tuple[Hop, float]]:
        for event in self.scenario.events:
            yield from ((h, own[key]) for h, own in event.link_changes().items() if key in own)

    def _unicast_addresses(self) -> dict[str, list[int]]:
        """Switches route by destination, so a flow with a path of its own needs an address too."""
        routing, addresses = self.scenario.routing, self.topology.addresses
        spare = count(max(addresses.values()) + 1)
        return {
            flow.name: [
                next(spare) if routing and routing.equal_cost else addresses[flow.receivers[0]]
                for _ in range(flow.count)
            ]
            for flow in self.scenario.flows
            if not flow.is_multicast
        }

    def _session(
        self, index: int, spec: SessionSpec, group: int, crossings: Counter[Hop]
    ) -> Session:
        with _at("sessions", index, "scheme"):
            scheme = self.schemes.find(spec.scheme, spec.name)
        sources = tuple(dict.fromkeys(self.topology.addresses[m.host] for m in spec.sources))
        if scheme.max_sources and len(sources) > scheme.max_sources:
            problem = f"{scheme.name} takes at most {scheme.max_sources}"
            raise FieldError(("sessions", index, "sources"), problem)
        branches = [routes.branches[spec.name] for routes in self.all_routes]
        path = path_facts(self.topology, branches, crossings)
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
                    sessions[event.session] = self.after_event(sessions[event.session], event)
                    sessions[event.session].check_nodes(self.topology.addresses)


def _size_of(path: Path) -> int:
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"cannot send {path}: it is not a regular file")
        with path.open("rb") as file:
            return file.seek(0, os.SEEK_END)
    except OSError as error:
        raise InputError(f"cannot send {path}: {error.strerror}") from None
