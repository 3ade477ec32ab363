"""What a scenario allows, but will not run as its author may expect."""

from collections.abc import Iterator, Sequence

from weircast.schemes.base import Exchange
from weircast.session import Session
from weircast_testbed.scenario.layout import Layout
from weircast_testbed.scenario.links import Hop

_MOST_NAMED = 5


def warnings_of(layout: Layout) -> list[str]:
    warnings = []
    if blocked := [f"{a} to {b}" for a, b in layout.topology.blocked]:
        warnings.append(f"blocked, since plain switches allow no loop: {_some(blocked)}")
    for name, session in layout.sessions.items():
        if warning := session.params().path_warning:
            warnings.append(f"{name}: {warning}")
        if unseen := [hop.label for hop in dict.fromkeys(_unseen_bottlenecks(layout, session))]:
            warnings.append(
                f"{name}: {session.scheme.name} is not told the rate of {_some(unseen)}, and may "
                "overload it; set max_rate, or use flmcc or gmcc"
            )
    return warnings


def _unseen_bottlenecks(layout: Layout, session: Session) -> Iterator[Hop]:
    """A scheme with FCPs believes the rates of its ports."""
    if session.scheme.exchange is Exchange.NONE:
        return
    ways = layout.topology.links
    for (source, _), hops in layout.branches[session.name].items():
        told = (ways[hop].port_bps for hop in hops if hop.sender not in layout.topology.plain)
        sent_bps = min(session.params(source).max_rate, *told)
        yield from (hop for hop in hops if ways[hop].hidden and ways[hop].rate < sent_bps)


def _some(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if names[_MOST_NAMED:] else ""
    return ", ".join(names[:_MOST_NAMED]) + more
