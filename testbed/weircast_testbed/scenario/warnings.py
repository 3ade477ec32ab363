"""What a scenario allows, but will not run as its author may expect."""

from collections.abc import Sequence

from weircast_testbed.scenario.layout import Layout

_MOST_NAMED = 5


def warnings_of(layout: Layout) -> list[str]:
    warnings = []
    if blocked := [f"{a} to {b}" for a, b in layout.topology.blocked]:
        warnings.append(f"blocked, since plain switches allow no loop: {some_of(blocked)}")
    for name, session in layout.sessions.items():
        if warning := session.params().path_warning:
            warnings.append(f"{name}: {warning}")
    return warnings


def some_of(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if names[_MOST_NAMED:] else ""
    return ", ".join(names[:_MOST_NAMED]) + more
