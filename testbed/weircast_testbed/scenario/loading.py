"""Finds a scenario by path or by built-in name, and applies the command line's overrides."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import yaml

from weircast.config.documents import MAX_FILE_BYTES, Document, read_document
from weircast.config.fields import MAX_NAME_CHARACTERS
from weircast.config.validation import validate
from weircast.errors import FieldError, InputError, unknown
from weircast.schemes.registry import find_scheme
from weircast.session import known_settings
from weircast_testbed.scenario.layout import Layout
from weircast_testbed.scenario.maps.expansion import expanded
from weircast_testbed.scenario.model import Scenario

MAX_SESSIONS = 1_000
MAX_PAIRS = 100_000
MAX_FLOWS = 10_000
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
    scheme: str | None = None,
    seed: int | None = None,
    notify: Callable[[str], None] = lambda message: None,
) -> Layout:
    document = read_document(find_scenario(name_or_path))
    return lay_out(document, scheme=scheme, seed=seed, notify=notify)


def lay_out(
    document: Document,
    *,
    scheme: str | None = None,
    seed: int | None = None,
    notify: Callable[[str], None] = lambda message: None,
) -> Layout:
    with document.locating_errors():
        scenario = _scenario_in(document, notify)
        if seed is not None:
            try:
                scenario = validate(Scenario, scenario.as_document() | {"seed": seed})
            except FieldError as error:
                raise InputError(f"--{error}") from None
        layout = Layout(scenario)
        if scheme:
            # Checked as written first, so that a misspelt parameter is not merely set aside.
            layout = Layout(with_scheme(scenario, scheme, notify))
        layout.check_files()
        return layout


def load_stored_scenario(path: Path) -> Layout:
    """Of a run that is over, so the files that it sent may be gone."""
    document = read_document(path)
    with document.locating_errors():
        return Layout(_scenario_in(document, lambda message: None))


def _scenario_in(document: Document, notify: Callable[[str], None]) -> Scenario:
    content, origin = document.content, Path(document.origin)
    if isinstance(content, dict):
        content = {"name": origin.stem[:MAX_NAME_CHARACTERS], **content}
        content.pop("$schema", None)
        _check_lists(content)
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


def _limit(key: str, amount: int, limit: int, what: str) -> None:
    if amount > limit:
        raise FieldError((key,), f"more than the limit of {limit:,} {what}")


def with_scheme(scenario: Scenario, name: str, notify: Callable[[str], None]) -> Scenario:
    """Every session under one scheme, with the parameters that the scheme knows."""
    scheme = find_scheme(name)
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
    text: str = yaml.dump(
        scenario.as_document(),
        Dumper=getattr(yaml, "CSafeDumper", yaml.SafeDumper),
        sort_keys=False,
        allow_unicode=True,
        default_flow_style=None,
        width=200,
    )
    return text
