"""Tables for the terminal, in which names stay text."""

from collections.abc import Iterable, Sequence

from rich.table import Column, Table
from rich.text import Text


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    """Too narrow a terminal folds a value and never cuts it."""
    columns = (Column(heading, overflow="fold") for heading in headings)
    result = Table(*columns, box=None, pad_edge=False)
    for row in rows:
        result.add_row(*map(Text, row))
    return result
