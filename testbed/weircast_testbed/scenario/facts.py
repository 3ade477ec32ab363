"""What a session's nodes are told of its tree. Hidden rates and queues have no part in it."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cache

from weircast.schemes.params import MIN_PERIOD_S, PathFacts
from weircast_testbed.scenario.links import Hop
from weircast_testbed.scenario.topology import Topology


class _ScenarioFacts(PathFacts):
    shortest_period_s = MIN_PERIOD_S  # since a scenario's clock can be slowed


def path_facts(
    topology: Topology,
    routings: Sequence[Mapping[tuple[str, str], Sequence[Hop]]],
    crossings: Counter[Hop],
) -> PathFacts:
    """`routings` has the branches, by source and receiver, at the start and round each failure.

    Rates and queues are those of the first, on whose hops `crossings` counts the sessions. Round
    trips are the longest of all, or a timeout could be too short for a way round.
    """
    branches, paths = routings[0], [tuple(hops) for each in routings for hops in each.values()]
    tree = {hop: topology.links[hop] for hops in branches.values() for hop in hops}
    known = {hop: way for hop, way in tree.items() if not way.hidden}
    round_trip_s, rtts = cache(topology.round_trip_s), dict[str, float]()
    for (_, receiver), hops in branches.items():
        rtts[receiver] = max(rtts.get(receiver, 0), round_trip_s(tuple(hops)))
    facts = _ScenarioFacts.model_construct(
        rtt=max(map(round_trip_s, paths)),
        hop_rtt=max(round_trip_s(leg) for hops in paths for leg in _legs(topology, hops)),
        sources=len({source for source, _ in branches}),
        hops=max(map(len, paths)),
        receiver_rtts=tuple(rtts.values()),
    )
    if not known:
        return facts
    tightest = min(known, key=lambda hop: known[hop].rate / crossings[hop])
    bottleneck = known[tightest].rate
    fastest = max(
        min((known[hop].rate for hop in hops if hop in known), default=bottleneck)
        for hops in branches.values()
    )
    return facts.model_copy(
        update={
            "bottleneck": bottleneck,
            "sessions": crossings[tightest],
            "queue": min(way.queue for way in known.values()),
            "fastest": fastest,
            "red_min": min(round(w.queue * (w.red.min if w.red else 1)) for w in known.values()),
        }
    )


def _legs(topology: Topology, hops: tuple[Hop, ...]) -> Iterator[tuple[Hop, ...]]:
    """From each node that runs Weircast to the next."""
    first = 0
    for last, hop in enumerate(hops, 1):
        if hop.receiver not in topology.plain:
            yield hops[first:last]
            first = last
