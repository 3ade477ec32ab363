"""Finds a scenario by path or by built-in name, and applies the command line's overrides."""

import math
from collections.abc import Callable
from numbers import Integral
from pathlib import Path
from typing import Any

from weircast.config.documents import MAX_FILE_BYTES, Document, read_document
from weircast.config.dumping import dump_document
from weircast.config.fields import MAX_NAME_CHARACTERS
from weircast.config.validation import validate
from weircast.errors import FieldError, InputError, unknown
from weircast.schemes.base import Scheme
from weircast.session import known_settings
from weircast_testbed.scenario.layout import Layout
from weircast_testbed.scenario.model import MAX_SEED, Scenario
from weircast_testbed.scenario.schemes import INSTALLED, Schemes

MAX_SESSIONS = 1_000
MAX_PAIRS = 100_000
MAX_FLOWS = 10_000
MAX_STARTS = 1_000_000
MAX_EVENTS = 10_000
MAX_ROUTING = 2_000_000
_BUILT_IN = Path(__file__).parent / "builtin"


def built_in_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUILT_IN.glob("*.yaml"))}


def find_scenario(name_or_path: str) -> Path:
    path, built_in = Path(name_or_path), built_in_scenarios()
    if name_or_path.lower() in built_in and not path.is_file():
        return built_in[name_or_path.lower()]
    if (name_or_path and path.exists()) or path.suffix or len(path.parts) > 1:
        return path
    raise InputError(f"no such file, and {unknown('built-in scenario', name_or_path, built_in)}")


def load_scenario(
    name_or_path: str,
    *,
    scheme: str | Scheme | None = None,
    seed: int | None = None,
    notify: Callable[[str], None] = lambda message: None,
    schemes: Schemes = INSTALLED,
) -> Layout:
    document = read_document(find_scenario(name_or_path))
    return lay_out(document, scheme=scheme, seed=seed, notify=notify, schemes=schemes)


def lay_out(
    document: Document,
    *,
    scheme: str | Scheme | None = None,
    seed: int | None = None,
    notify: Callable[[str], None] = lambda message: None,
    schemes: Schemes = INSTALLED,
) -> Layout:
    """`schemes` are those that the scenario may name."""
    schemes, name = (schemes, None) if scheme is None else schemes.adding(scheme)
    with document.locating_errors():
        # Checked as written first, so that a misspelt parameter is not merely set aside.
        layout = Layout(_with_seed(_scenario_in(document, notify), seed), schemes)
        return varied(layout, scheme=name, notify=notify)


def varied(
    layout: Layout,
    *,
    scheme: str | Scheme | None = None,
    seed: int | None = None,
    notify: Callable[[str], None] = lambda message: None,
) -> Layout:
    scenario, schemes = _with_seed(layout.scenario, seed), layout.schemes
    if scheme is not None:
        schemes, name = schemes.adding(scheme)
        scenario = with_scheme(scenario, schemes.find(name), notify)
    layout = layout if scenario is layout.scenario else Layout(scenario, schemes)
    layout.check_files()
    return layout


def _with_seed(scenario: Scenario, seed: int | None) -> Scenario:
    if seed is None:
        return scenario
    if not (isinstance(seed, Integral) and 0 <= seed <= MAX_SEED):
        raise InputError(f"the seed must be a whole number from 0 to {MAX_SEED}")
    return scenario.model_copy(update={"seed": int(seed)})


def load_stored_scenario(
    path: Path, schemes_of: Callable[[Scenario], Schemes] = lambda scenario: INSTALLED
) -> Layout:
    """Of a run that is over, so the files that it sent may be gone."""
    document = read_document(path)
    with document.locating_errors():
        scenario = _scenario_in(document, lambda message: None)
        return Layout(scenario, schemes_of(scenario))


def _scenario_in(document: Document, notify: Callable[[str], None]) -> Scenario:
    content, origin = document.content, Path(document.origin)
    if isinstance(content, dict):
        content = {"name": origin.stem[:MAX_NAME_CHARACTERS], **content}
        content.pop("$schema", None)
        _check_lists(content)
        if "topology" in content:
            from weircast_testbed.scenario.maps.expansion import expanded  # slow to import

            content = expanded(content, origin.parent, notify)
    scenario = validate(Scenario, content)
    _check_size(scenario)
    if "topology" in document.content and len(dump_scenario(scenario).encode()) > MAX_FILE_BYTES:
        limit = f"the limit of {MAX_FILE_BYTES // 10**6} MB"
        raise FieldError(("topology",), f"written out as links, it is larger than {limit}")
    return scenario.with_files_in(origin.parent)


def _check_lists(content: dict[str, Any]) -> None:
    """Before they are validated, which takes far more memory than an alias does."""

    def listed(mapping: Any, key: str) -> list[Any]:
        value = mapping.get(key) if isinstance(mapping, dict) else None
        return value if isinstance(value, list) else []

    sessions = listed(content, "sessions")
    pairs = sum(
        math.prod(len(listed(spec, key)) or 1 for key in ("sources", "receivers"))
        for spec in sessions
    )
    _limit("sessions", len(sessions), MAX_SESSIONS, "sessions")
    _limit("sessions", pairs, MAX_PAIRS, "pairs of a source and a receiver")
    flows = sum(len(listed(flow, "to")) for flow in listed(content, "flows"))
    _limit("flows", flows, MAX_FLOWS, "flows")
    _limit("events", len(listed(content, "events")), MAX_EVENTS, "events")


def _check_size(scenario: Scenario) -> None:
    """Refuse at once what would take minutes merely to lay out."""
    ends = {member.host for spec in scenario.sessions for member in spec.sources}
    ends |= {host for flow in scenario.flows for host in (flow.a, *flow.receivers)}
    flows = sum(flow.count * len(flow.receivers) for flow in scenario.flows)
    _limit("flows", flows, MAX_FLOWS, "flows")
    routing = len(ends) * len(scenario.links)
    _limit("links", routing, MAX_ROUTING, "links times sources and flow ends")
    starts = sum(
        flow.count * flow.length_s(scenario.duration) / flow.gap_s
        for flow in scenario.flows
        if flow.gap_s
    )
    _limit("flows", starts, MAX_STARTS, "pings and transfers")
    paths = flows + sum(len(spec.sources) * len(spec.receivers) for spec in scenario.sessions)
    outages: set[object] = set()
    for _, failed in scenario.reroutings():
        outages.add(failed)
        work = len(outages) * (routing + paths)
        _limit("routing", work, MAX_ROUTING, "paths and links to weigh for its failures")


def _limit(key: str, amount: float, limit: int, what: str) -> None:
    if amount > limit:
        raise FieldError((key,), f"more than the limit of {limit:,} {what}")


def with_scheme(scenario: Scenario, scheme: Scheme, notify: Callable[[str], None]) -> Scenario:
    """Every session under one scheme, with the parameters that the scheme knows."""
    set_aside: dict[str, None] = {}

    def converted(part: Any, **changes: object) -> Any:
        params = known_settings(scheme, part.params)
        set_aside.update(dict.fromkeys(key for key in part.params if key not in params))
        return part.model_copy(update={"params": params, **changes})

    sessions = [converted(spec, scheme=scheme.name) for spec in scenario.sessions]
    events = [converted(event, scheme=None) for event in scenario.events]
    if set_aside:
        notify(f"set aside what {scheme.name} does not know: {', '.join(set_aside)}")
    if any(event.scheme for event in scenario.events):
        notify("set aside the events that change scheme")
    events = [event for event in events if event.link or event.params]
    return scenario.model_copy(update={"sessions": sessions, "events": events})


def dump_scenario(scenario: Scenario) -> str:
    """YAML that loads back to the same scenario."""
    return dump_document(scenario.as_document())
