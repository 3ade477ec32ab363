"""A scenario's graph: nodes, addresses, port numbers and shortest paths."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from heapq import heappop, heappush
from ipaddress import IPv4Address
from itertools import count, pairwise
from pathlib import Path

from weircast.dataplane.base import Port
from weircast.dataplane.egress import default_queue_bytes
from weircast.dataplane.red import Red
from weircast.errors import FieldError, similarity, unknown
from weircast_testbed.scenario.links import Hop, Link, Way
from weircast_testbed.scenario.model import Scenario
from weircast_testbed.scenario.trace import Trace

MAX_NODES = 20_000
MAX_PATH_LINKS = 60
"""Packets start with a TTL of 64."""
NETWORK_PREFIX = 16
_FIRST_ADDRESS = int(IPv4Address("10.0.0.1"))
_FAILED_WEIGHT = 10**21
"""Above that of any path, so that a failed link is taken only if there is no way round."""

Failed = frozenset[Hop]
"""Links, in both of their directions."""
NO_FAILURE: Failed = frozenset()


def path_by(next_hops: Mapping[str, str], start: str, destination: str) -> list[Hop]:
    nodes = [start]
    while nodes[-1] != destination:
        nodes.append(next_hops[nodes[-1]])
        if len(nodes) > MAX_PATH_LINKS + 1:
            path = f"the path from {start!r} to {destination!r}"
            raise FieldError(("links",), f"{path} is over the limit of {MAX_PATH_LINKS} links")
    return [Hop(*pair) for pair in pairwise(nodes)]


def backward(hops: Sequence[Hop]) -> list[Hop]:
    return [hop.reverse for hop in reversed(hops)]


class Topology:
    def __init__(self, scenario: Scenario) -> None:
        self.switches = dict.fromkeys(scenario.switches)
        self.plain = dict.fromkeys(scenario.plain or ())
        self.controlled = [switch for switch in self.switches if switch not in self.plain]
        self.links: dict[Hop, Way] = {}
        self.neighbours: dict[str, list[str]] = {}
        """In port order."""
        self.port_of: dict[Hop, int] = {}
        self._weights: dict[str, dict[str, int]] = {}
        """Of the links that carry traffic, by both of their ends."""
        self._next_hops: dict[tuple[str, Failed], dict[str, str]] = {}
        self.traces: dict[str, Trace] = {}
        """By file."""
        self._check_nodes(scenario)
        for index, link in enumerate(scenario.links):
            self._add(index, link)
        self.blocked = self._block_loops()
        """The links that carry nothing, because they would close a loop through a plain switch."""
        if len({hop.label for hop in self.links}) < len(self.links):
            raise FieldError(("links",), "names with '>' in them give two links the same label")
        self.hosts = dict.fromkeys(node for node in self.neighbours if node not in self.switches)
        nodes = (*self.hosts, *self.switches)
        self.addresses = {node: _FIRST_ADDRESS + index for index, node in enumerate(nodes)}

    def port(self, hop: Hop, interface: str) -> Port:
        """As its sender is told."""
        way = self.links[hop]
        if way.trace:
            return Port(interface, way.port_bps, default_queue_bytes(way.port_bps), None)
        return Port(interface, way.rate, way.queue, way.red)

    def is_blocked(self, hop: Hop) -> bool:
        return hop.receiver not in self._weights[hop.sender]

    def delay_s(self, hops: Iterable[Hop]) -> float:
        return sum([self.links[hop].delay for hop in hops])

    def round_trip_s(self, hops: Sequence[Hop]) -> float:
        return self.delay_s(hops) + self.delay_s([hop.reverse for hop in hops])

    def hops_from(self, node: str) -> Iterator[Hop]:
        return (Hop(node, neighbour) for neighbour in self.neighbours[node])

    def ways_toward(
        self, destination: str, failed: Failed
    ) -> tuple[dict[str, list[str]], dict[str, int]]:
        """Each node's best neighbours, by least delay and then fewest links, and its distance.

        This is Dijkstra's algorithm. Importing NetworkX for it would slow every run's start.
        """
        ways: dict[str, list[str]] = {destination: []}
        distances, order = {destination: 0}, count(1)
        nearest = [(0, 0, destination)]
        while nearest:
            distance, _, node = heappop(nearest)
            if distance > distances[node]:
                continue
            for neighbour, weight in self._weights[node].items():
                offer = distance + weight + _FAILED_WEIGHT * ((node, neighbour) in failed)
                if neighbour not in distances or offer < distances[neighbour]:
                    ways[neighbour], distances[neighbour] = [node], offer
                    heappush(nearest, (offer, next(order), neighbour))
                elif offer == distances[neighbour]:
                    ways[neighbour].append(node)
        return ways, distances

    def next_hops(self, destination: str, failed: Failed = NO_FAILURE) -> dict[str, str]:
        """Each node's neighbour toward a host. A failure changes only those that it must."""
        if (destination, failed) not in self._next_hops:
            usual = self.next_hops(destination) if failed else {}
            self._next_hops[destination, failed] = {
                node: usual[node] if usual.get(node) in ways else ways[0]
                for node, ways in self.ways_toward(destination, failed)[0].items()
                if ways
            }
        return self._next_hops[destination, failed]

    def routes(
        self, switch: str, hosts: Iterable[str], failed: Failed = NO_FAILURE
    ) -> dict[int, int]:
        """A switch's port toward each of the hosts that it can reach, by address."""
        return {
            self.addresses[host]: self.port_of[Hop(switch, next_hop)]
            for host in hosts
            if (next_hop := self.next_hops(host, failed).get(switch))
        }

    def route(self, start: str, destination: str, failed: Failed = NO_FAILURE) -> list[Hop]:
        """The hops that unicast takes."""
        return path_by(self.next_hops(destination, failed), start, destination)

    def _add(self, index: int, link: Link) -> None:
        place = ("links", index)
        if link.a == link.b:
            raise FieldError(place, f"joins {link.a!r} to itself")
        if Hop(link.a, link.b) in self.links:
            raise FieldError(place, f"{link.a!r} and {link.b!r} are already linked")
        for hop, settings in link.directions().items():
            neighbours = self.neighbours.setdefault(hop.sender, [])
            if neighbours and hop.sender not in self.switches:
                raise FieldError(
                    place,
                    f"the host {hop.sender!r} has a second link, which only a switch may have: "
                    + unknown("switch", hop.sender, self.switches),
                )
            self.links[hop], self.port_of[hop] = self._way(hop, settings), len(neighbours)
            neighbours.append(hop.receiver)
        if link.a not in self.switches and link.b not in self.switches:
            misspelt = max(
                (link.a, link.b), key=lambda end: max(similarity(end, s) for s in self.switches)
            )
            raise FieldError(
                place, f"joins two hosts: {unknown('switch', misspelt, self.switches)}"
            )
        self._check_fq_codel(place, link)
        mean_delay_s = self.round_trip_s([Hop(link.a, link.b)]) / 2
        for a, b in ((link.a, link.b), (link.b, link.a)):
            self._weights.setdefault(a, {})[b] = round(mean_delay_s * 1e9) + 1

    def _check_fq_codel(self, place: tuple[str, int], link: Link) -> None:
        forward, back = (self.links[hop].fq_codel for hop in link.directions())
        needs = "fq_codel needs a plain switch to send on the link, or a trace"
        if link.aqm == "fq_codel" and not (forward or back):
            raise FieldError((*place, "aqm"), f"{needs}: add {link.a!r} or {link.b!r} to plain")
        if link.back and link.back.aqm == "fq_codel" and not back:
            raise FieldError((*place, "back", "aqm"), needs)

    def _way(self, hop: Hop, link: Link) -> Way:
        trace = link.trace and self.traces.setdefault(link.trace, Trace(Path(link.trace)))
        hidden = bool(trace) or hop.sender in self.plain
        return Way(
            trace or link.rate or 0,
            link.queue,
            (link.red or Red()) if link.aqm == "red" else None,
            link.delay,
            link.jitter or 0.0,
            link.loss,
            link.loss_burst,
            link.control_loss,
            hidden,
            fq_codel=hidden and link.aqm == "fq_codel",
        )

    def _block_loops(self) -> list[Hop]:
        """As a spanning tree protocol would, since what a plain switch floods must not return."""
        if not self.plain:
            return []
        from networkx.utils import UnionFind  # slow to import

        joined, blocked = UnionFind(), []
        places = {node: place for place, node in enumerate(self._weights)}
        for at_plain, _, a, b in sorted(
            (a in self.plain or b in self.plain, self._weights[a][b], a, b)
            for a, b in self.links
            if places[a] < places[b]
        ):
            if at_plain and joined[a] == joined[b]:
                blocked.append(Hop(a, b))
                del self._weights[a][b], self._weights[b][a]
            joined.union(a, b)
        return blocked

    def _check_nodes(self, scenario: Scenario) -> None:
        nodes = dict.fromkeys(node for link in scenario.links for node in (link.a, link.b))
        if len(nodes) > MAX_NODES:
            raise FieldError(("links",), f"more than the limit of {MAX_NODES:,} nodes")
        seen = set()
        for index, switch in enumerate(scenario.switches):
            if switch in seen:
                raise FieldError(("switches", index), f"{switch!r} is repeated")
            if switch not in nodes:
                problem = f"is on no link: {unknown('node', switch, nodes)}"
                raise FieldError(("switches", index), problem)
            seen.add(switch)
        for index, switch in enumerate(scenario.plain or ()):
            if switch not in seen:
                problem = f"must be in switches too: {unknown('switch', switch, self.switches)}"
                raise FieldError(("plain", index), problem)
