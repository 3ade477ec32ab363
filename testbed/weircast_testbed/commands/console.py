"""A command as the caller of an experiment: what it shows in the terminal, and where it stores."""

import shlex
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path

import click
from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    ProgressColumn,
    TextColumn,
    TimeRemainingColumn,
)

from weircast.errors import printable
from weircast.runtime.log import tell
from weircast.runtime.terminal import table
from weircast_testbed.commands.stopping import Stop
from weircast_testbed.results.store import claim_folder, give_to_caller
from weircast_testbed.workbench.caller import Caller


class Terminal(Caller):
    stop: Stop

    def __init__(
        self,
        stop: Stop,
        *,
        shows_progress: bool = True,
        on_start: Callable[[], None] = lambda: None,
    ) -> None:
        """`on_start` is called once, when a run has reached time zero."""
        super().__init__()
        self._on_start = cache(on_start)
        self.stop = stop
        self.folder: Path | None = None
        self._console, self._shows_progress = Console(stderr=True), shows_progress
        self._is_running = False

    def notify(self, message: str) -> None:
        """A run that starts again says some things again."""
        if self._is_running:
            text = printable(message)
            self._console.print(text, markup=False, highlight=False, emoji=False, soft_wrap=True)
        else:
            super().notify(message)

    def say(self, message: str) -> None:
        tell(message)

    def claim_folder(self, wanted: Path | None, label: str) -> Path:
        self.folder = claim_folder(wanted, label)
        giving = partial(give_to_caller, self.folder, made_parent=wanted is None)
        click.get_current_context().call_on_close(giving)
        return self.folder

    @contextmanager
    def running(
        self, name: str, target: str, duration_s: float
    ) -> Iterator[Callable[[float], None]]:
        tell(f"running {name} on {target}")
        tenths_said, column = 0, TextColumn("{task.completed:.3g} of {task.total:g} s")
        self.stop.is_watched = self._is_running = True
        with self._bar(BarColumn(), column) as bar:
            task = bar.add_task("", total=duration_s)

            def progress(now: float) -> None:
                nonlocal tenths_said
                if now >= 0:
                    self._on_start()
                tenths = int(10 * now / duration_s)
                if not bar.disable:
                    bar.update(task, completed=now)
                elif self._shows_progress and tenths > tenths_said:
                    tell(f"{10 * tenths}%")
                tenths_said = tenths  # it falls when the run starts again

            yield progress

    @contextmanager
    def counting(self, total: int, done: int = 0) -> Iterator[Callable[[], None]]:
        with self._bar(TextColumn("runs"), BarColumn(), MofNCompleteColumn()) as bar:
            yield partial(bar.advance, bar.add_task("", total=total, completed=done))

    def begin_sweep(self, total: int, pending: int) -> None:
        tell(f"{total} runs, of which {pending} are still to do")

    def end_sweep(self, folder: Path, finished: int, total: int) -> None:
        if finished < total:
            option = f"--out {shlex.quote(str(folder))}"
            tell(f"kept {finished} of {total} runs; to resume, repeat the command with {option}")

    def _bar(self, *columns: ProgressColumn) -> Progress:
        return Progress(
            *columns,
            TimeRemainingColumn(),
            console=self._console,
            transient=True,
            disable=not (self._shows_progress and self._console.is_terminal),
            refresh_per_second=4,
        )


def print_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    console = Console(highlight=False)
    with console.capture() as captured:
        console.print(table(headings, rows, figures="right"))
    click.echo(captured.get(), nl=False)  # which, unlike Rich, copes with an ASCII locale
