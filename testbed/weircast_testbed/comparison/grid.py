"""Turns a scenario and some lists of values into every combination of them, each checked."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from weircast.config.validation import fields_of, validate
from weircast.errors import FieldError, InputError, unknown
from weircast.schemes.registry import find_scheme
from weircast_testbed.emulation.options import Options
from weircast_testbed.runner import check_runnable
from weircast_testbed.scenario.layout import Layout
from weircast_testbed.scenario.loading import with_scheme
from weircast_testbed.scenario.model import Scenario

MAX_RUNS = 100_000
_PATH = re.compile(r"\w+(\[\d+\]|\.[^.\[\]]+)+|duration|measure_from")
_PATH_PART = re.compile(r"\[(\d+)\]|([^.\[\]]+)")

Axes = Mapping[str, Sequence[str]]
"""The values of each key: `scheme`, a scheme's parameter, or a place such as `links[1].rate`."""


class Point(NamedTuple):
    values: dict[str, str]
    """Empty text for a parameter that this point's scheme does not have."""
    scenario: Scenario


def seeds_of(scenario: Scenario, count: int) -> range:
    return range(scenario.seed, scenario.seed + count)


def parse_axes(options: Sequence[str]) -> dict[str, list[str]]:
    axes: dict[str, list[str]] = {}
    for option in options:
        key, _, text = (part.strip() for part in option.partition("="))
        values = [value.strip() for value in text.split(",")]
        if not key or not all(values):
            raise InputError(f"--vary {option}: write it like alpha=0.001,0.002")
        if key == "seed":
            raise InputError("--vary seed: give the number of seeds with --seeds")
        if key in axes or len(set(values)) < len(values):
            raise InputError(f"--vary {option}: a key or a value is repeated")
        axes[key] = values
    return axes


def grid_points(
    scenario: Scenario, axes: Axes, seeds: int, notify: Callable[[str], None]
) -> list[Point]:
    if seeds * math.prod(map(len, axes.values())) > MAX_RUNS:
        raise InputError(f"the grid has more than the limit of {MAX_RUNS:,} runs")
    notices: dict[str, None] = {}
    bases = {
        name: with_scheme(scenario, name, notices.setdefault) for name in axes.get("scheme", ())
    } or {"": scenario}
    known = {key for base in bases.values() for keys in _parameters(base) for key in keys}
    for key in axes:
        if key != "scheme" and key not in known and not _PATH.fullmatch(key):
            raise InputError(f"--vary: {unknown('parameter', key, [*sorted(known), 'scheme'])}")
    points = {}
    for combination in product(*axes.values()):
        values = dict(zip(axes, combination, strict=True))
        try:
            point = _point(bases[values.get("scheme", "")], values)
        except FieldError as error:
            where = " ".join(f"{key}={value}" for key, value in values.items())
            raise InputError(f"with {where}: {error}") from None
        points[tuple(point.values.values())] = point
    for notice in notices:
        notify(notice)
    return list(points.values())


def _parameters(scenario: Scenario) -> Iterator[Mapping[str, Any]]:
    return (fields_of(find_scheme(spec.scheme).params) for spec in scenario.sessions)


def _point(base: Scenario, values: dict[str, str]) -> Point:
    document, applied = base.as_document(), dict(values)
    for key, value in values.items():
        if _PATH.fullmatch(key):
            _assign(document, key, value)
        elif key != "scheme":
            applied[key] = ""
            for session, known in zip(document["sessions"], _parameters(base), strict=True):
                if key in known:
                    session["params"][key] = applied[key] = value
    layout = Layout(validate(Scenario, document).with_files_in(Path()))
    check_runnable(layout, "sim", Options())
    return Point(applied, layout.scenario)


def _assign(document: Any, place: str, value: str) -> None:
    path = tuple(int(index) if index else key for index, key in _PATH_PART.findall(place))
    holder = document
    try:
        for part in path[:-1]:
            holder = holder.setdefault(part, {}) if isinstance(holder, dict) else holder[part]
        holder[path[-1]] = value
    except (IndexError, TypeError):
        raise FieldError(path, "is not in the scenario; lists count from 0") from None
