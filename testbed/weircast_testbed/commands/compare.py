"""`weircast compare`"""

from contextlib import suppress
from functools import cache, partial
from pathlib import Path

import click

from weircast.errors import InputError, WeircastError, printable
from weircast.runtime.log import tell
from weircast_testbed.commands.stopping import stopping_on_signals, what_was_kept
from weircast_testbed.targets import TARGETS, choose_target


@click.command()
@click.argument("scenario")
@click.argument("more_schemes", nargs=-1, metavar="")
@click.option("--schemes", required=True, multiple=True, metavar="A,B,...", help="What to compare.")
@click.option(
    "--seeds",
    type=click.IntRange(1, 1000),
    default=5,
    show_default=True,
    help="How many runs of each scheme, counting up from the scenario's seed.",
)
@click.option(
    "--target",
    type=click.Choice(("auto", *TARGETS), case_sensitive=False),
    default="sim",
    show_default=True,
)
@click.option("--time-scale", type=click.IntRange(1, 10_000), help="For bmv2 and ebpf.")
@click.option("--jobs", type=click.IntRange(1), help="Simulations at once; one a core by default.")
@click.option("--out", type=Path, metavar="DIR", help="By default, a new folder in results/.")
def compare(
    scenario: str,
    more_schemes: tuple[str, ...],
    schemes: tuple[str, ...],
    seeds: int,
    target: str,
    time_scale: int | None,
    jobs: int | None,
    out: Path | None,
) -> None:
    """Run SCENARIO under several schemes and seeds, and write one report."""
    stop = click.get_current_context().with_resource(stopping_on_signals())
    from weircast.schemes.registry import find_scheme
    from weircast_testbed.comparison.compare import read_comparison, run_comparison
    from weircast_testbed.comparison.console import counting_runs, print_table
    from weircast_testbed.comparison.grid import seeds_of
    from weircast_testbed.comparison.report import figure_rows, write_comparison_report
    from weircast_testbed.emulation.options import Options
    from weircast_testbed.results.store import claim_folder, give_to_caller
    from weircast_testbed.runner import check_runnable
    from weircast_testbed.scenario.loading import load_scenario

    notify = cache(tell)  # once, though every scheme loads the scenario
    words = " ".join((*schemes, *more_schemes)).replace(",", " ").split()
    names = dict.fromkeys(find_scheme(word).name for word in words)
    if not names:
        raise InputError("--schemes names no scheme")
    layouts = {name: load_scenario(scenario, scheme=name, notify=notify) for name in names}
    first = next(iter(layouts.values()))
    if not first.sessions:
        raise InputError(f"{scenario} has no session, so every scheme would give the same result")
    target = choose_target(target, notify)
    options = Options(time_scale)
    for layout in layouts.values():
        check_runnable(layout, target, options)
    folder = claim_folder(out, f"{first.scenario.name}-compared")
    click.get_current_context().call_on_close(partial(give_to_caller, folder, made_parent=not out))
    with suppress(KeyboardInterrupt), counting_runs(seeds * len(names)) as advance:
        numbers = seeds_of(first.scenario, seeds)
        run_comparison(folder, layouts, numbers, target, options, jobs, advance)
    try:
        comparison = read_comparison(folder)
        report = write_comparison_report(folder, comparison)
    except KeyboardInterrupt:
        tell(what_was_kept(folder, has_results=True))
        raise
    except InputError as error:  # no run counts
        if not stop.is_set():
            raise WeircastError(str(error)) from None
        tell(f"interrupted: {error}")
        raise click.Abort from None
    headings = ["mean ± 95% interval", *(entrant.scheme for entrant in comparison.entrants)]
    print_table(headings, figure_rows(comparison))
    for warning in comparison.warnings:
        tell(f"warning: {warning}")
    click.echo(printable(str(report)))
    if stop.is_set():
        raise click.Abort
