"""Checks that a scenario's traffic and events fit its network and its duration."""

from collections.abc import Iterator
from itertools import pairwise

from weircast.config.units import format_duration
from weircast.errors import FieldError, unknown
from weircast_testbed.scenario.links import burst_problem
from weircast_testbed.scenario.model import Member, Scenario, stays_of
from weircast_testbed.scenario.topology import Topology

_Place = tuple[str | int, ...]


def check_fit(scenario: Scenario, topology: Topology) -> None:
    """Raises FieldError."""
    _check_times(scenario)
    _check_names(scenario)
    _check_members(scenario, topology)
    for index, flow in enumerate(scenario.flows):
        _check_host(topology, ("flows", index, "from"), flow.a)
        for receiver in flow.receivers:
            _check_host(topology, ("flows", index, "to"), receiver)
            _check_reachable(topology, ("flows", index, "to"), flow.a, receiver)
    _check_link_events(scenario, topology)
    _check_bursts(scenario)


def _member_lists(scenario: Scenario) -> Iterator[tuple[_Place, list[Member]]]:
    for index, spec in enumerate(scenario.sessions):
        yield ("sessions", index, "sources"), spec.sources
        yield ("sessions", index, "receivers"), spec.receivers


def _check_times(scenario: Scenario) -> None:
    times: list[tuple[_Place, float]] = [(("measure_from",), scenario.measure_from)]
    times += [(("events", i, "at"), event.at) for i, event in enumerate(scenario.events)]
    times += [(("flows", i, "start"), flow.start) for i, flow in enumerate(scenario.flows)]
    for place, members in _member_lists(scenario):
        times += [((*place, i, "start"), member.start) for i, member in enumerate(members)]
    for place, time in times:
        if time >= scenario.duration:
            end = format_duration(scenario.duration)
            raise FieldError(place, f"must be before the end of the run, at {end}")


def _check_names(scenario: Scenario) -> None:
    if not scenario.sessions and not scenario.flows:
        raise FieldError((), "there is nothing to run: give sessions or flows")
    for key, items in (("sessions", scenario.sessions), ("flows", scenario.flows)):
        first: dict[str, int] = {}
        for index, name in enumerate(item.name for item in items):
            if first.setdefault(name, index) != index:
                raise FieldError((key, index, "name"), f"{name!r} is repeated")


def _check_members(scenario: Scenario, topology: Topology) -> None:
    for place, members in _member_lists(scenario):
        for index, member in enumerate(members):
            _check_host(topology, (*place, index, "host"), member.host)
        for host, stays in stays_of(members).items():
            for earlier, later in pairwise(stays):
                if earlier.stop is None or later.start <= earlier.stop:
                    index = next(i for i, member in enumerate(members) if member is later)
                    problem = f"{host!r} is repeated; to come back, it must start after it stops"
                    raise FieldError((*place, index), problem)
    for index, spec in enumerate(scenario.sessions):
        for position, receiver in enumerate(spec.receivers):
            place = ("sessions", index, "receivers", position)
            others = [each.host for each in spec.sources if each.host != receiver.host]
            for source in others or [receiver.host]:
                _check_reachable(topology, place, source, receiver.host)


def _check_host(topology: Topology, place: _Place, name: str) -> None:
    if name in topology.switches:
        raise FieldError(place, f"{name!r} is a switch, and only hosts send and receive")
    if name not in topology.hosts:
        raise FieldError(place, unknown("host", name, topology.hosts))


def _check_reachable(topology: Topology, place: _Place, sender: str, receiver: str) -> None:
    if sender == receiver:
        raise FieldError(place, f"{receiver!r} would hear only from itself")
    if receiver not in topology.next_hops(sender):
        raise FieldError(place, f"{receiver!r} is unreachable from {sender!r}")


def _check_link_events(scenario: Scenario, topology: Topology) -> None:
    neighbours = topology.neighbours
    for index, event in enumerate(scenario.events):
        for hop, changes in event.link_changes().items():
            a, b = hop
            problem: str | None
            if a not in neighbours:
                problem = unknown("node", a, neighbours)
            elif b not in neighbours[a]:
                problem = unknown(f"neighbour of {a!r},", b, neighbours[a])
            elif "rate" in changes and topology.links[hop].trace:
                problem = f"{hop.label} follows a trace, so its rate cannot be set"
            else:
                problem = burst_problem(changes.get("loss", 0), topology.links[hop].loss_burst)
            if problem:
                raise FieldError(("events", index, "link"), problem)


def _check_bursts(scenario: Scenario) -> None:
    changes = (each for event in scenario.events for each in event.link_changes().items())
    lossy_later = {hop for hop, change in changes if change.get("loss")}
    for index, link in enumerate(scenario.links):
        bursty = {hop: way for hop, way in link.directions().items() if way.loss_burst}
        if bursty and not any(way.loss or hop in lossy_later for hop, way in bursty.items()):
            raise FieldError(("links", index), "has a loss_burst, but never any loss")
        for way in bursty.values():
            if problem := burst_problem(way.loss, way.loss_burst):
                raise FieldError(("links", index), problem)
