"""Runs a scenario on any target, and leaves its results in a folder."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Event

from weircast_testbed.emulation.options import Options
from weircast_testbed.results.store import Result, read_result, write_result, write_scenario
from weircast_testbed.scenario.layout import Layout
from weircast_testbed.scenario.warnings import warnings_of
from weircast_testbed.simulation.run import check_simulable, simulate

Progress = Callable[[float], None]
"""Told the scenario time as a run goes on."""


def check_runnable(layout: Layout, target: str, options: Options) -> None:
    """Raise InputError now for whatever would stop this run later."""
    layout.check_files()
    if target == "sim":
        check_simulable(layout)
    else:
        from weircast_testbed.emulation.launch import check_emulable

        check_emulable(layout, options)


def run_scenario(
    layout: Layout,
    target: str,
    folder: Path,
    options: Options | None = None,
    progress: Progress = lambda now: None,
    notify: Callable[[str], None] = lambda message: None,
) -> Result:
    """Write all of a result but its report. Ctrl-C ends the run early, and keeps what it has."""
    check_runnable(layout, target, options or Options())
    for warning in warnings_of(layout):
        notify(f"warning: {warning}")
    write_scenario(folder, layout)
    if target != "sim":
        from weircast_testbed.emulation.attempts import emulate_faithfully

        emulate_faithfully(layout, target, folder, options or Options(), progress, notify)
        return read_result(folder)
    with _catching_interrupts() as interrupted:

        def keep_going(now: float) -> bool:
            progress(now)
            return not interrupted.is_set()

        result = simulate(layout, keep_going)
        write_result(folder, result)
    return result


@contextmanager
def _catching_interrupts() -> Iterator[Event]:
    interrupted = Event()
    before = {
        number: signal.signal(number, lambda *_: interrupted.set())
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield interrupted
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
