"""`weircast gains`: the gains of SPID or SPI for a given group, and whether they are stable."""

import json
import textwrap
from collections import Counter
from pathlib import Path
from typing import Any

import click

from weircast.errors import InputError
from weircast.schemes.spid.gains import MAX_RTT_PERIODS, Gains, Loop, from_epsilon
from weircast.schemes.spid.params import parse_epsilon
from weircast.schemes.spid.round_trips import MAX_RECEIVERS
from weircast.schemes.spid.stability import (
    Case,
    cases,
    largest_pole,
    poles,
    routh_hurwitz,
    schur_cohn,
    unstable_case,
)
from weircast.schemes.spid.tuning import self_tuned

_PICTURES = (".png", ".svg", ".pdf")


def _group(text: str) -> tuple[int, int]:
    try:
        rtt_periods, receivers = map(int, text.split(":"))
    except ValueError:
        raise ValueError(f"{text!r} is not two whole numbers, such as 16:20") from None
    if not 1 <= rtt_periods <= MAX_RTT_PERIODS:
        raise ValueError(f"the round trip in {text!r} must be from 1 to {MAX_RTT_PERIODS} periods")
    if not 1 <= receivers <= MAX_RECEIVERS:
        raise ValueError(f"the count in {text!r} must be from 1 to {MAX_RECEIVERS}")
    return rtt_periods, receivers


@click.command()
@click.option("--scheme", type=click.Choice(["spid", "spi"], case_sensitive=False), default="spid")
@click.option(
    "--rtt",
    "groups",
    type=_group,
    metavar="PERIODS:COUNT",
    multiple=True,
    required=True,
    help="COUNT receivers whose round trip is PERIODS. Give one for each group.",
)
@click.argument("more_groups", type=_group, nargs=-1, metavar="[PERIODS:COUNT]...")
@click.option(
    "--epsilon",
    type=parse_epsilon,
    metavar="E",
    help="Use the papers' formulas at this value, such as 1/20, in place of self-tuning.",
)
@click.option("--sources", type=click.IntRange(1, 255), default=1, help="How many are active.")
@click.option(
    "--hops",
    type=click.IntRange(2, 64),
    default=2,
    help="The most links from a source to a receiver. Each beyond two may add a period.",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--plot", type=Path, metavar="FILE", help="Draw the poles in a new png, svg or pdf.")
def gains(
    scheme: str,
    groups: tuple[tuple[int, int], ...],
    more_groups: tuple[tuple[int, int], ...],
    epsilon: float | None,
    sources: int,
    hops: int,
    as_json: bool,
    plot: Path | None,
) -> None:
    """Print the gains of SPID or SPI, and both tests of their stability."""
    receivers_by_rtt: Counter[int] = Counter()
    for rtt_periods, receivers in (*groups, *more_groups):
        receivers_by_rtt[rtt_periods] += receivers
    loop, derivative = Loop.of(receivers_by_rtt, sources, hops), scheme == "spid"
    if epsilon is None:
        chosen = self_tuned(loop, derivative=derivative)
    else:
        chosen = from_epsilon(loop, epsilon, derivative)
    every = cases(chosen, loop)
    # The whole model, each group alone, no queue, and the first other case that fails.
    shown = [*every[: 1 + len(loop.groups)], every[-1]]
    failing = unstable_case(chosen, loop)
    if failing and all(case.name != failing.name for case in shown):
        shown.append(failing)
    title = (
        f"{scheme.upper()}, {'self-tuned' if epsilon is None else 'pinned'}: "
        f"N = {loop.receivers}, tau = {loop.tau}, M = {sources}"
    )
    if plot:
        _draw(plot, title, shown)
    verdicts = [_verdict(case) for case in shown]
    if as_json:
        whole = {key: value for key, value in verdicts[0].items() if key != "case"}
        extra = {"stable_in_every_case": failing is None, "cases": verdicts}
        click.echo(json.dumps(chosen._asdict() | whole | extra))
        return
    click.echo(f"{title}\n\n{_gains_text(chosen)}\n\n{_verdicts_text(verdicts)}\n")
    if failing:
        click.echo(f"Unstable with {failing.name}. A session would refuse these gains.")
    else:
        click.echo("Stable in these cases, and with a shared bottleneck at any distance.")


def _verdict(case: Case) -> dict[str, Any]:
    tests = {
        "schur_cohn": schur_cohn([case.polynomial])[0],
        "routh_hurwitz": routh_hurwitz(case.polynomial),
    }
    pole = largest_pole(case.polynomial)
    return {"case": case.name, "largest_pole": pole, "stable": all(tests.values()), **tests}


def _gains_text(chosen: Gains) -> str:
    rows = {"epsilon": (chosen.epsilon,), "a": (chosen.a,), "b": chosen.b, "c": (chosen.c,)}
    return "\n".join(
        textwrap.fill(
            " ".join(f"{value:.6g}" for value in values),
            width=80,
            initial_indent=f"{name:9}",
            subsequent_indent=" " * 9,
            break_on_hyphens=False,
        )
        for name, values in rows.items()
    )


def _verdicts_text(verdicts: list[dict[str, Any]]) -> str:
    width, words = max(len(each["case"]) for each in verdicts), {True: "stable", False: "UNSTABLE"}
    rows = (
        f"{each['case']:{width}}  {each['largest_pole']:12.4f}  "
        f"{words[each['schur_cohn']]:10}  {words[each['routh_hurwitz']]}"
        for each in verdicts
    )
    return "\n".join([f"{'With':{width}}  Largest pole  Schur-Cohn  Routh-Hurwitz", *rows])


def _draw(path: Path, title: str, shown: list[Case]) -> None:
    from matplotlib.figure import Figure
    from matplotlib.patches import Circle

    if path.suffix.lower() not in _PICTURES:
        raise InputError(f"the name {str(path)!r} must end in one of {', '.join(_PICTURES)}")
    figure = Figure(figsize=(6.4, 6.4 + 0.22 * len(shown)), layout="constrained")
    axes = figure.subplots()
    axes.add_patch(Circle((0, 0), 1, fill=False, color="grey", linewidth=0.8))
    for case in shown:
        roots, style = poles(case.polynomial), "kx" if case is shown[0] else "."
        label = f"{case.name}: {largest_pole(case.polynomial):.4f}"
        axes.plot(roots.real, roots.imag, style, label=label)
    axes.set(title=title, xlabel="Re z", ylabel="Im z", aspect="equal")
    figure.legend(loc="outside lower center", frameon=False)
    try:
        with path.open("xb") as file:
            figure.savefig(file, format=path.suffix[1:].lower(), dpi=120)
    except OSError as error:
        raise InputError(f"cannot make {path}: {error.strerror}") from None
