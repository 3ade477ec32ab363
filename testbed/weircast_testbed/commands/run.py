"""`weircast run`"""

import math
from importlib import import_module
from pathlib import Path
from threading import Thread

import click
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

from weircast.commands import INTERRUPTED
from weircast.commands.options import serving_options
from weircast.errors import InputError, printable
from weircast.runtime.log import tell
from weircast_testbed.commands.stopping import Stop, stopping_on_signals, what_was_kept
from weircast_testbed.emulation.options import Options
from weircast_testbed.results.store import SUMMARY, Result, claim_folder, give_to_caller
from weircast_testbed.results.terminal import print_summary
from weircast_testbed.runner import check_runnable, run_scenario
from weircast_testbed.scenario.layout import Layout
from weircast_testbed.scenario.loading import load_scenario
from weircast_testbed.targets import TARGETS, choose_target


@click.command()
@click.argument("scenario")
@click.option(
    "--target",
    type=click.Choice(["auto", *TARGETS], case_sensitive=False),
    default="auto",
    help="Where to run. auto takes the first that can.",
)
@click.option("--scheme", metavar="NAME", help="Run every session with this scheme.")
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
    api: str | None,
    metrics: str | None,
) -> None:
    """Run a scenario, which is a file or a built-in name, and write its report."""
    if time_scale is not None and math.isnan(time_scale):
        raise InputError("--time-scale must be a number from 1 to 10000")
    stop = click.get_current_context().with_resource(stopping_on_signals())
    layout = load_scenario(scenario, scheme=scheme, seed=seed, notify=tell)
    target = choose_target(target, tell)
    if target == "sim":
        for flag, given in {
            "--pcap": pcap,
            "--cli": cli,
            "--api": api,
            "--metrics": metrics,
        }.items():
            if given:
                raise InputError(f"{flag} needs a real network: use --target ebpf or bmv2")
        if time_scale:
            tell("the simulation has no use for a time scale")
    if time_scale and time_scale.is_integer():
        time_scale = int(time_scale)
    options = Options(time_scale, pcap, cli, api, metrics)
    check_runnable(layout, target, options)
    folder = claim_folder(out, f"{layout.scenario.name}-{target}")
    # Now, so that a run that is stopped has time for its report.
    loading = Thread(target=import_module, args=["weircast_testbed.results.report"])
    loading.start()
    stop.is_watched = True
    try:
        result = _run_showing_progress(layout, target, folder, options, stop)
        loading.join()
        from weircast_testbed.results.report import write_report

        report = write_report(folder, result)
    except KeyboardInterrupt:
        tell(what_was_kept(folder, (folder / SUMMARY).exists()))
        raise
    finally:
        give_to_caller(folder, made_parent=out is None)
    print_summary(result)
    click.echo(printable(f"Report: {report}"))
    if stop.is_set():
        raise click.exceptions.Exit(INTERRUPTED)


def _run_showing_progress(
    layout: Layout, target: str, folder: Path, options: Options, stop: Stop
) -> Result:
    duration, console = layout.scenario.duration, Console(stderr=True)
    tell(f"running {layout.scenario.name} on {target}")
    columns = (
        BarColumn(),
        TextColumn("{task.completed:.3g} of {task.total:g} s"),
        TimeRemainingColumn(),
    )
    has_bar, tenths_said = console.is_terminal and not options.cli, 0
    with Progress(
        *columns, console=console, transient=True, disable=not has_bar, refresh_per_second=4
    ) as bar:
        task = bar.add_task("", total=duration)

        def progress(now: float) -> None:
            nonlocal tenths_said
            bar.update(task, completed=now)
            tenths = int(10 * now / duration)
            if not console.is_terminal and not options.cli and tenths > tenths_said:
                tell(f"{10 * tenths}%")
            tenths_said = tenths  # it falls when the run starts again

        def notify(message: str) -> None:
            console.print(
                printable(message), markup=False, highlight=False, emoji=False, soft_wrap=True
            )

        return run_scenario(layout, target, folder, options, progress, notify, stop)
