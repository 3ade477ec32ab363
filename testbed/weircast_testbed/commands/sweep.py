"""`weircast sweep`"""

import shlex
from pathlib import Path

import click

from weircast.errors import printable
from weircast.runtime.log import tell
from weircast_testbed.commands.stopping import stopping_on_signals


@click.command()
@click.argument("scenario")
@click.option(
    "--vary",
    multiple=True,
    metavar="KEY=A,B,...",
    help="One axis of the grid: a parameter, `scheme`, or a place such as `links[1].rate`.",
)
@click.option(
    "--seeds",
    type=click.IntRange(1),
    default=1,
    show_default=True,
    help="How many runs at each point, counting up from the scenario's seed.",
)
@click.option("--jobs", type=click.IntRange(1), help="Local processes; one a core by default.")
@click.option("--dask", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
@click.option("--out", type=Path, metavar="DIR", help="A new folder, or a sweep to resume.")
def sweep(
    scenario: str,
    vary: tuple[str, ...],
    seeds: int,
    jobs: int | None,
    dask: str | None,
    out: Path | None,
) -> None:
    """Simulate SCENARIO over a grid of values and seeds, and write one CSV."""
    click.get_current_context().with_resource(stopping_on_signals())
    from weircast_testbed.comparison.console import counting_runs
    from weircast_testbed.comparison.grid import grid_points, parse_axes
    from weircast_testbed.comparison.sweep import TABLE, Sweep
    from weircast_testbed.comparison.workers import dask_workers, local_workers
    from weircast_testbed.scenario.loading import load_scenario

    if jobs and dask:
        raise click.UsageError("--jobs is for local processes, and cannot go with --dask")
    layout = load_scenario(scenario, notify=tell)
    points = grid_points(layout.scenario, parse_axes(vary), seeds, tell)
    with dask_workers(dask) if dask else local_workers(jobs) as workers:
        grid = Sweep(points, seeds, out)
        pending, total = grid.pending(), len(grid.runs)
        tell(f"{total} runs, of which {len(pending)} are still to do")
        if stale := grid.stale(pending):
            tell(f"{stale} are redone, since Weircast, a scheme or a file has changed")
        try:
            with counting_runs(total, total - len(pending)) as advance:
                grid.work(pending, workers, advance)
        finally:
            if (rows := grid.write_table()) < total:
                option = f"--out {shlex.quote(str(grid.folder))}"
                tell(f"kept {rows} of {total} runs; to resume, repeat the command with {option}")
    click.echo(printable(str(grid.folder / TABLE)))
