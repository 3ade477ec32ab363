"""Writes a family's page of expected against measured."""

from collections.abc import Mapping, Sequence
from statistics import fmean

from weircast_testbed.reproduce.study import TARGETS, Figure, Study
from weircast_testbed.results.store import Result

Results = Mapping[str, Sequence[Result]]
"""By target, one for each seed."""


def page(family: str, title: str, studies: Sequence[tuple[Study, Results]]) -> str:
    machines = {
        "{cores} cores of {cpu}, {system}".format(**result.summary["machine"]).split("-")[0]
        for _, results in studies
        for runs in results.values()
        for result in runs
    }
    lines = [
        f"# {title}",
        "",
        f"Written by `make reproduce ONLY={family}` on {'; '.join(sorted(machines))}.",
        "Over several seeds, a cell has the mean and then the range.",
    ]
    for study, results in studies:
        lines += ["", *_section(study, results)]
    return "\n".join(lines) + "\n"


def _section(study: Study, results: Results) -> list[str]:
    scheme = f" --scheme {study.scheme}" if study.scheme else ""
    targets = [target for target in TARGETS if target in study.seeds]
    rows = [["", "Expected", *targets], ["---"] * (2 + len(targets))]
    for figure in study.figures:
        cells = [_cell(figure, results.get(target, ())) for target in targets]
        rows.append([figure.name, figure.expected, *cells])
    rows.append(["Runs", "", *(_runs(results.get(target, ())) for target in targets)])
    intro = f"`weircast run {study.scenario}{scheme}`. {study.method}".strip()
    return [f"## {study.name}", "", intro, "", *(f"| {' | '.join(row)} |" for row in rows)]


def _cell(figure: Figure, runs: Sequence[Result]) -> str:
    measured = [figure.measure(run) for run in runs]
    values = [value for value in measured if value is not None]
    if not values:
        return "never" if runs else "not run"
    low, mean, high = (f"{pick(values):{figure.format}}" for pick in (min, fmean, max))
    text = mean if low == high else f"{mean} ({low} to {high})"
    misses = len(measured) - len(values)
    return f"{text}; never in {misses} of {len(measured)}" if misses else text


def _runs(runs: Sequence[Result]) -> str:
    if not runs:
        return "0"
    summary = runs[0].summary
    words = [f"{len(runs)} of {runs[0].layout.scenario.duration:g} s"]
    if summary["time_scale"] != 1:
        words.append(f"time scale {summary['time_scale']:g}")
    if not all(run.summary["faithful"] for run in runs):
        words.append("**not faithful**")
    return ", ".join(words)
