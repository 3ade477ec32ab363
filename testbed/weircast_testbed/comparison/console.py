"""What `compare` and `sweep` show in the terminal."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import click
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from weircast.runtime.terminal import table


@contextmanager
def counting_runs(total: int, done: int = 0) -> Iterator[Callable[[], None]]:
    """Gives a function to call after each run."""
    console = Console(stderr=True)
    columns = "runs", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        yield partial(bar.advance, bar.add_task("", total=total, completed=done))


def print_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    console = Console(highlight=False)
    with console.capture() as captured:
        console.print(table(headings, rows, figures="right"))
    click.echo(captured.get(), nl=False)  # which, unlike Rich, copes with an ASCII locale
