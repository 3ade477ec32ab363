"""Each receiver's max-min fair rate. docs/results.md states the rules in words."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from heapq import heapify, heappop, heappush
from itertools import pairwise
from typing import NamedTuple

from weircast.session import Session
from weircast_testbed.scenario.layout import Layout
from weircast_testbed.scenario.links import Hop
from weircast_testbed.scenario.model import SessionSpec, Span, stays_of

_MOST_WORK = 2_000_000
"""Phases times the hops of all paths. Beyond it, the time is cut into equal slices instead."""
_FEWEST_SLICES = 20

Receiver = tuple[str, str]
"""A session and a host."""


class Claimant(NamedTuple):
    stream: Hashable
    """Claimants of one stream share their packets, so a hop carries only the fastest's rate."""
    hops: Sequence[Hop]
    weight: float = 1.0
    """The same for all of a stream."""
    most_bps: float = math.inf


def max_min_rates(claimants: Sequence[Claimant], capacity_bps: Mapping[Hop, float]) -> list[float]:
    """Raise every rate together, and hold each one when it meets its limit or a full hop."""
    crossing: dict[Hop, list[int]] = defaultdict(list)
    rising: Counter[tuple[Hop, Hashable]] = Counter()
    weights: dict[Hop, float] = defaultdict(float)
    for index, claimant in enumerate(claimants):
        for hop in claimant.hops:
            crossing[hop].append(index)
            weights[hop] += 0 if rising[hop, claimant.stream] else claimant.weight
            rising[hop, claimant.stream] += 1
    left_bps = {hop: capacity_bps[hop] for hop in crossing}
    full_at = {hop: left_bps[hop] / weights[hop] for hop in crossing}
    # Each entry is a level, and then a hop, or else a claimant that stops by itself.
    limits: list[tuple[float, int, Hop | None]]
    limits = [(each.most_bps / each.weight, index, None) for index, each in enumerate(claimants)]
    limits += [(level, -1, hop) for hop, level in full_at.items()]
    heapify(limits)
    rates: dict[int, float] = {}
    while len(rates) < len(claimants):
        level, own, full = heappop(limits)
        if full and level != full_at[full]:
            continue
        for index in (i for i in (crossing.pop(full, ()) if full else [own]) if i not in rates):
            stream, hops, weight, _ = claimants[index]
            rates[index] = level * weight
            for hop in hops:
                rising[hop, stream] -= 1
                if not rising[hop, stream]:
                    left_bps[hop] -= rates[index]
                    weights[hop] -= weight
                    if weights[hop] > 1e-9:
                        full_at[hop] = max(level, left_bps[hop] / weights[hop])
                        heappush(limits, (full_at[hop], -1, hop))
    return [rates[index] for index in range(len(claimants))]


def ideal_rates(
    layout: Layout,
    window_s: tuple[float, float],
    tunings: Sequence[tuple[float, Session]] = (),
) -> dict[Receiver, float]:
    """Means over the window."""
    ideal = _Ideal(layout, tunings)
    rates: dict[Receiver, float] = defaultdict(float)
    for start_s, stop_s in pairwise(ideal.edges_s(*window_s)):
        for receiver, rate_bps in ideal.rates(start_s, stop_s):
            rates[receiver] += rate_bps * (stop_s - start_s) / (window_s[1] - window_s[0])
    return rates


def _present(stays: Mapping[str, Sequence[Span]], now: float) -> list[str]:
    return [host for host, own in stays.items() if any(stay.holds(now) for stay in own)]


class _Ideal:
    def __init__(self, layout: Layout, tunings: Sequence[tuple[float, Session]]) -> None:
        self._layout, self._tunings = layout, tunings
        self._routes = [(f, layout.topology.route(f.a, f.b)) for f in layout.scenario.flows]
        paths = [hops for branches in layout.branches.values() for hops in branches.values()]
        paths += [hops for flow, hops in self._routes for _ in range(flow.count)]
        self._work = sum(map(len, paths))
        self._ways = {hop: layout.topology.links[hop] for hops in paths for hop in hops}

    def edges_s(self, start_s: float, stop_s: float) -> list[float]:
        """Wherever the traffic or the network changes, and each second of a trace."""
        times = self._layout.scenario.turning_points() | {at for at, _ in self._tunings}
        if any(way.trace for way in self._ways.values()):
            times.update(range(math.ceil(start_s), math.ceil(stop_s)))
        inner = sorted(time for time in times if start_s < time < stop_s)
        if len(inner) > (most := max(_FEWEST_SLICES, _MOST_WORK // self._work)):
            inner = [start_s + (stop_s - start_s) * n / most for n in range(1, most)]
        return [start_s, *inner, stop_s] if stop_s > start_s else []

    def rates(self, start_s: float, stop_s: float) -> Iterator[tuple[Receiver, float]]:
        """Once for each source that a receiver hears."""
        now = (start_s + stop_s) / 2
        capacity_bps, down = self._network(start_s, stop_s)
        claims = [
            claim for spec in self._layout.scenario.sessions for claim in self._of(spec, now, down)
        ]
        claims += [
            (Claimant((flow.name, number, "flow"), hops, most_bps=flow.rate or math.inf), [])
            for flow, hops in self._routes
            if flow.holds(now) and down.isdisjoint(hops)
            for number in range(flow.count)
        ]
        rates = max_min_rates([claimant for claimant, _ in claims], capacity_bps)
        for (_, receivers), rate_bps in zip(claims, rates, strict=True):
            yield from ((receiver, rate_bps) for receiver in receivers)

    def _network(self, start_s: float, stop_s: float) -> tuple[dict[Hop, float], set[Hop]]:
        """Each hop's capacity, and those that are down."""
        capacity_bps = {
            hop: way.trace.rate_bps(start_s, stop_s) if way.trace else way.rate
            for hop, way in self._ways.items()
        }
        up: dict[Hop, bool] = {}
        for event in sorted(self._layout.scenario.events, key=lambda event: event.at):
            changes = event.link_changes() if event.at <= (start_s + stop_s) / 2 else {}
            capacity_bps |= {hop: new["rate"] for hop, new in changes.items() if "rate" in new}
            up |= {hop: new["up"] for hop, new in changes.items() if "up" in new}
        return capacity_bps, {hop for hop, is_up in up.items() if not is_up}

    def _of(
        self, spec: SessionSpec, now: float, down: set[Hop]
    ) -> Iterator[tuple[Claimant, list[Receiver]]]:
        session, branches = self._layout.sessions[spec.name], self._layout.branches[spec.name]
        for at, tuned in self._tunings:
            session = tuned if at <= now and tuned.name == spec.name else session
        sources = _present(stays_of(spec.sources), now)
        receivers = _present(stays_of(spec.receivers), now)
        for source in sources:
            heard = [r for r in receivers if r != source and down.isdisjoint(branches[source, r])]
            for hosts in [heard] if session.has_one_rate and heard else ([r] for r in heard):
                hops = list(dict.fromkeys(hop for host in hosts for hop in branches[source, host]))
                most_bps = min(session.params(node).max_rate for node in (source, *hosts))
                claimant = Claimant((spec.name, source), hops, 1 / len(sources), most_bps)
                yield claimant, [(spec.name, host) for host in hosts]
