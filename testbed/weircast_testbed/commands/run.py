"""`weircast run`"""

import gc
from importlib import import_module
from pathlib import Path
from threading import Thread

import click

from weircast.commands import INTERRUPTED
from weircast.commands.options import serving_options
from weircast.errors import printable
from weircast.runtime.log import tell
from weircast_testbed.commands.console import Terminal
from weircast_testbed.commands.stopping import stopping_on_signals, what_was_kept
from weircast_testbed.emulation.options import Options
from weircast_testbed.results.store import SUMMARY
from weircast_testbed.results.terminal import print_summary
from weircast_testbed.targets import TARGETS
from weircast_testbed.workbench.experiments import run_for
from weircast_testbed.workbench.scenarios import layout_of

_YOUNG_OBJECTS = 100_000
"""A run makes few cycles, and at Python's 700 a large one spends much of its time seeking them."""


def _seek_garbage() -> None:
    gc.freeze()
    gc.enable()


@click.command()
@click.argument("scenario")
@click.option(
    "--target",
    type=click.Choice(["auto", *TARGETS], case_sensitive=False),
    default="auto",
    help="Where to run. auto takes the first that can.",
)
@click.option("--scheme", metavar="NAME", help="For every session: a name, or FILE.py:NAME.")
@click.option("--out", type=Path, metavar="DIR", help="A new or empty folder for the results.")
@click.option(
    "--seed", type=click.IntRange(0, 2**63 - 1), metavar="N", help="In place of the scenario's."
)
@click.option(
    "--time-scale",
    type=click.FloatRange(1, 10_000),
    metavar="K",
    help="Run K times slower than real time. By default, as slowly as this machine needs.",
)
@click.option("--pcap", is_flag=True, help="Capture each link.")
@click.option("--cli", is_flag=True, help="Give Mininet's prompt while the scenario runs.")
@click.option("--no-report", is_flag=True, help="Leave the report for `weircast report` to draw.")
@serving_options
def run(
    scenario: str,
    target: str,
    scheme: str | None,
    out: Path | None,
    seed: int | None,
    time_scale: float | None,
    pcap: bool,
    cli: bool,
    no_report: bool,
    api: str | None,
    metrics: str | None,
) -> None:
    """Run a scenario, which is a file or a built-in name, and write its report."""
    gc.set_threshold(_YOUNG_OBJECTS)
    gc.disable()  # until the clock runs, since what is built before then stays in use
    stop = click.get_current_context().with_resource(stopping_on_signals())
    terminal = Terminal(stop, shows_progress=not cli, on_start=_seek_garbage)
    layout = layout_of(terminal, scenario, scheme, seed)
    # Now, so that a run that is stopped has time for its report.
    loading = Thread(target=import_module, args=["weircast_testbed.results.report"])
    if not no_report:
        loading.start()
    try:
        result = run_for(
            terminal, layout, target, Options(time_scale, pcap, cli, api, metrics), out
        )
        assert result.folder is not None
        kept = f"Results: {result.folder}"
        if not no_report:
            loading.join()
            kept = f"Report: {result.page.write(result.folder)}"
    except KeyboardInterrupt:
        if terminal.folder:
            tell(what_was_kept(terminal.folder, (terminal.folder / SUMMARY).exists()))
        raise
    print_summary(result.stored)
    click.echo(printable(kept))
    if stop.is_set():
        raise click.exceptions.Exit(INTERRUPTED)
