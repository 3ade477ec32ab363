"""A checked scenario, worked out into what each node is told."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from ipaddress import IPv4Address, IPv4Network
from pathlib import Path

from weircast.agents.content import payload_bytes
from weircast.config.units import format_duration
from weircast.controller.config import SwitchConfig
from weircast.errors import FieldError, InputError, unknown
from weircast.schemes.params import PathFacts
from weircast.schemes.registry import find_scheme
from weircast.session import Session
from weircast.transfer.sender import check_size, open_to_send
from weircast_testbed.scenario.model import FORMAT, Event, Member, Scenario, SessionSpec
from weircast_testbed.scenario.topology import Hop, Topology

MAX_FILE_HOSTS = 200
"""Each holds open files, and in an emulation a process."""
_FIRST_GROUP = int(IPv4Address("239.1.0.1"))
_Place = tuple[str | int, ...]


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
        self._check_times()
        self._check_traffic()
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
        self._check_events()
        self.check_files(on_disk=False)

    def check_files(self, *, on_disk: bool = True) -> None:
        """Only a run needs the files on disk: a stored result must load without them."""
        hosts = 0
        for index, spec in enumerate(self.scenario.sessions):
            if (origin := spec.file_origin) is None:
                continue
            with _at("sessions", index, "file"):
                hosts += len(spec.sources) + len(spec.receivers)
                if hosts > MAX_FILE_HOSTS:
                    raise InputError(f"at most {MAX_FILE_HOSTS} hosts can send or receive files")
                size_bytes = 0 if isinstance(origin, Path) else origin
                if on_disk and isinstance(origin, Path):
                    open_to_send(origin).close()
                    size_bytes = origin.stat().st_size
                check_size(size_bytes, payload_bytes(self.sessions[spec.name]))

    def switch_config(
        self, switch: str, hosts: Iterable[str], interface: Callable[[Hop], str]
    ) -> SwitchConfig:
        """`hosts` are those that the switch needs a route to."""
        topology = self.topology
        routes = {
            IPv4Network(topology.addresses[host]): topology.port_of[Hop(switch, next_hop)]
            for host in hosts
            if (next_hop := topology.next_hops(host).get(switch))
        }
        ports = [topology.port(hop, interface(hop)) for hop in topology.hops_from(switch)]
        sessions = [
            session
            for name, session in self.sessions.items()
            if any(hop in self.trees[name] for hop in topology.hops_from(switch))
        ]
        return SwitchConfig(switch, topology.addresses[switch], ports, routes, sessions)

    def unicast_destinations(self) -> list[str]:
        hosts = [member.host for spec in self.scenario.sessions for member in spec.sources]
        hosts += [host for flow in self.scenario.flows for host in (flow.a, flow.b)]
        return list(dict.fromkeys(hosts))

    @cached_property
    def fastest_bps(self) -> dict[Hop, float]:
        """The highest rate that each hop has at any time."""
        fastest = {hop: link.rate for hop, link in self.topology.links.items()}
        for event in self.scenario.events:
            for hop in (Hop(*event.link), Hop(*event.link).reverse) if event.link else ():
                fastest[hop] = max(fastest[hop], event.rate or 0)
        return fastest

    def delay_s(self, hops: Iterable[Hop]) -> float:
        return sum(self.topology.links[hop].delay for hop in hops)

    def _session(
        self, index: int, spec: SessionSpec, group: int, crossings: Counter[Hop]
    ) -> Session:
        with _at("sessions", index, "scheme"):
            scheme = find_scheme(spec.scheme)
        sources = tuple(dict.fromkeys(self.topology.addresses[m.host] for m in spec.sources))
        if scheme.max_sources and len(sources) > scheme.max_sources:
            problem = f"{scheme.name} takes at most {scheme.max_sources}"
            raise FieldError(("sessions", index, "sources"), problem)
        path = self._path_facts(spec.name, len(sources), crossings)
        with _at("sessions", index, "params"):
            session = Session(spec.name, index + 1, scheme, group, sources, spec.params, path)
            session.check_nodes(self.topology.addresses)
        return session

    def _path_facts(self, session: str, sources: int, crossings: Counter[Hop]) -> PathFacts:
        links = {hop: self.topology.links[hop] for hop in self.trees[session]}
        tightest = min(links, key=lambda hop: links[hop].rate / crossings[hop])
        rtts: dict[str, float] = {}
        for (_, receiver), hops in self.branches[session].items():
            rtts[receiver] = max(rtts.get(receiver, 0), 2 * self.delay_s(hops))
        return PathFacts.model_construct(
            bottleneck=links[tightest].rate,
            sessions=crossings[tightest],
            rtt=max(rtts.values()),
            hop_rtt=2 * max(link.delay for link in links.values()),
            queue=min(link.queue for link in links.values()),
            sources=sources,
            hops=max(map(len, self.branches[session].values())),
            receiver_rtts=tuple(rtts.values()),
            fastest=max(min(links[h].rate for h in way) for way in self.branches[session].values()),
        )

    def _check_times(self) -> None:
        scenario = self.scenario
        times: list[tuple[_Place, float]] = [(("measure_from",), scenario.measure_from)]
        times += [(("events", i, "at"), event.at) for i, event in enumerate(scenario.events)]
        times += [(("flows", i, "start"), flow.start) for i, flow in enumerate(scenario.flows)]
        times += [((*place, "start"), member.start) for place, member in self._members()]
        for place, time in times:
            if time >= scenario.duration:
                end = format_duration(scenario.duration)
                raise FieldError(place, f"must be before the end of the run, at {end}")

    def _members(self) -> Iterator[tuple[_Place, Member]]:
        for index, spec in enumerate(self.scenario.sessions):
            for key, members in (("sources", spec.sources), ("receivers", spec.receivers)):
                yield from ((("sessions", index, key, i), each) for i, each in enumerate(members))

    def _check_traffic(self) -> None:
        scenario = self.scenario
        if not scenario.sessions and not scenario.flows:
            raise FieldError((), "there is nothing to run: give sessions or flows")
        for key, items in (("sessions", scenario.sessions), ("flows", scenario.flows)):
            names = [item.name for item in items]
            for index, name in enumerate(names):
                if name in names[:index]:
                    raise FieldError((key, index, "name"), f"{name!r} is repeated")
        seen = set()
        for place, member in self._members():
            self._check_host((*place, "host"), member.host)
            if (place[:3], member.host) in seen:
                raise FieldError(place, f"{member.host!r} is repeated")
            seen.add((place[:3], member.host))
        for index, spec in enumerate(scenario.sessions):
            for position, receiver in enumerate(spec.receivers):
                place = ("sessions", index, "receivers", position)
                others = [each.host for each in spec.sources if each.host != receiver.host]
                for source in others or [receiver.host]:
                    self._check_reachable(place, source, receiver.host)
        for index, flow in enumerate(scenario.flows):
            self._check_host(("flows", index, "from"), flow.a)
            self._check_host(("flows", index, "to"), flow.b)
            self._check_reachable(("flows", index, "to"), flow.a, flow.b)

    def _check_host(self, place: _Place, name: str) -> None:
        if name in self.topology.switches:
            raise FieldError(place, f"{name!r} is a switch, and only hosts send and receive")
        if name not in self.topology.hosts:
            raise FieldError(place, unknown("host", name, self.topology.hosts))

    def _check_reachable(self, place: _Place, sender: str, receiver: str) -> None:
        if sender == receiver:
            raise FieldError(place, f"{receiver!r} would hear only from itself")
        if receiver not in self.topology.next_hops(sender):
            raise FieldError(place, f"{receiver!r} is unreachable from {sender!r}")

    def _check_events(self) -> None:
        sessions, neighbours = dict(self.sessions), self.topology.neighbours
        for index, event in sorted(enumerate(self.scenario.events), key=lambda pair: pair[1].at):
            if event.link:
                a, b = event.link
                with _at("events", index, "link"):
                    if a not in neighbours:
                        raise InputError(unknown("node", a, neighbours))
                    if b not in neighbours[a]:
                        raise InputError(unknown(f"neighbour of {a!r},", b, neighbours[a]))
            elif event.session:
                with _at("events", index, "session"):
                    if event.session not in sessions:
                        raise InputError(unknown("session", event.session, sessions))
                with _at("events", index, "params" if event.params else "scheme"):
                    sessions[event.session] = apply_event(sessions[event.session], event)
                    sessions[event.session].check_nodes(self.topology.addresses)
