"""One full-duplex link for each pair of nodes that a map joins, and its rate."""

from collections import Counter
from collections.abc import Callable
from statistics import median_low

from weircast.config.units import format_rate
from weircast.errors import FieldError
from weircast_testbed.scenario.maps.delays import Pair
from weircast_testbed.scenario.maps.graph import Graph, Item

_SLOWEST_BPS, _FASTEST_BPS = 1e3, 30e9


def merged_edges(graph: Graph, notify: Callable[[str], None]) -> dict[Pair, list[Item]]:
    merged: dict[Pair, list[Item]] = {}
    for edge in graph.edges:
        a, b = edge.ends
        if a != b:
            merged.setdefault((b, a) if (b, a) in merged else (a, b), []).append(edge)
    kept = sum(map(len, merged.values()))
    if loops := len(graph.edges) - kept:
        notify(f"edges from a node to itself, left out: {loops:,}")
    if graph.directed:
        notify("is directed, but every link was made to run both ways")
    if kept > len(merged):
        notify(f"merged edges between the same nodes, so that {kept:,} became {len(merged):,}")
    return merged


def states_speeds(graph: Graph) -> bool:
    return any(edge.text("linkspeedraw") for edge in graph.edges)


def link_rates_bps(
    merged: dict[Pair, list[Item]], directed: bool, notify: Callable[[str], None]
) -> dict[Pair, float]:
    """The file's own speeds. Parallel edges add up, but not the two directions of one link."""
    stated = {}
    for pair, edges in merged.items():
        by_direction = Counter[object]()
        for edge in edges:
            by_direction[edge.ends if directed else pair] += _speed_bps(edge)
        if speed_bps := max(by_direction.values()):
            stated[pair] = speed_bps
    if merged and not stated:
        raise FieldError(("rate",), "is required, since the file gives no link speeds")
    rates = {pair: min(max(bps, _SLOWEST_BPS), _FASTEST_BPS) for pair, bps in stated.items()}
    if beyond := sum(rates[pair] != stated[pair] for pair in stated):
        limits = f"{format_rate(_SLOWEST_BPS)} to {format_rate(_FASTEST_BPS)}"
        notify(f"links whose speed was brought within {limits}: {beyond:,}")
    if lacking := [pair for pair in merged if pair not in rates]:
        typical_bps = median_low(rates.values())
        notify(
            f"links with no speed, given the median, {format_rate(typical_bps)}: {len(lacking):,}"
        )
        rates |= dict.fromkeys(lacking, typical_bps)
    return rates


def _speed_bps(edge: Item) -> int:
    """Zero if it is not known. Without LinkSpeedRaw, the Zoo's LinkSpeed is only a range."""
    return max(0, round(edge.number("linkspeedraw") or 0))
