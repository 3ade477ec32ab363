"""Finds a scenario by path or by built-in name, and applies the command line's overrides."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import yaml

from weircast.documents import Document, read_document
from weircast.errors import InputError, unknown
from weircast.schemes.registry import find_scheme
from weircast.session import known_settings
from weircast.validation import validate
from weircast_testbed.scenario.layout import Layout
from weircast_testbed.scenario.model import Scenario

_BUILT_IN = Path(__file__).parent / "builtin"


def built_in_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUILT_IN.glob("*.yaml"))}


def find_scenario(name_or_path: str) -> Path:
    path, built_in = Path(name_or_path), built_in_scenarios()
    if name_or_path in built_in and not path.is_file():
        return built_in[name_or_path]
    if path.exists() or path.suffix or len(path.parts) > 1:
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
    content = document.content
    if isinstance(content, dict):
        content = {"name": Path(document.origin).stem, **content}
        content.pop("$schema", None)
    with document.locating_errors():
        scenario = validate(Scenario, content)
        if seed is not None:
            scenario = scenario.model_copy(update={"seed": seed})
        layout = Layout(scenario)
        # Checked as written first, so that a misspelt parameter is not merely set aside.
        return Layout(with_scheme(scenario, scheme, notify)) if scheme else layout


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
