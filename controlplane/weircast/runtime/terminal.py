"""Tables for the terminal, in which names stay text."""

from collections.abc import Iterable, Sequence

from rich.console import JustifyMethod
from rich.table import Column, Table
from rich.text import Text


def table(
    headings: Sequence[str], rows: Iterable[Sequence[str]], figures: JustifyMethod = "left"
) -> Table:
    """Too narrow a terminal folds a value and never cuts it.

    `figures` is the side that the columns after the first keep to.
    """
    columns = (
        Column(heading, overflow="fold", justify=figures if index else "left")
        for index, heading in enumerate(headings)
    )
    result = Table(*columns, box=None, pad_edge=False)
    for row in rows:
        result.add_row(*map(Text, row))
    return result
