"""Values over time, and series.csv, which holds them one to a row."""

import csv
import io
from array import array
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

from weircast.errors import InputError

COLUMNS = ("time_s", "kind", "session", "name", "metric", "value")
_FORMULA_STARTS = ("=", "+", "-", "@", "'")


class Key(NamedTuple):
    kind: str
    """`source`, `receiver`, `switch`, `link` or `flow`."""
    session: str
    name: str
    metric: str


class Trace(NamedTuple):
    """A rate, loss or mean covers the interval that ends at its time."""

    times: "array[float]"
    values: "array[float]"


def as_cell(text: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text


def from_cell(cell: str) -> str:
    return cell.removeprefix("'")


def _rows(trace: Trace, middle: str, time_texts: dict[bytes, list[str]]) -> str:
    """Formatting is slow, and traces share their times, and often repeat a value."""
    if (texts := time_texts.get(times := trace.times.tobytes())) is None:
        texts = time_texts[times] = [format(time_s, ".9g") for time_s in trace.times]
    ending = middle.replace("%", "%%") + "%.7g\r\n"
    if texts and trace.values.tobytes() == trace.values[:1].tobytes() * len(texts):
        return (ending % trace.values[0]).join([*texts, ""])
    values = trace.values.tolist()
    endings = {value: ending % value for value in set(values)}
    parts = texts * 2
    parts[::2], parts[1::2] = texts, map(endings.__getitem__, values)
    return "".join(parts)


class Series(dict[Key, Trace]):
    def select(
        self, kind: str, metric: str, session: str | None = None
    ) -> Iterator[tuple[Key, Trace]]:
        for key, trace in self.items():
            if (key.kind, key.metric) == (kind, metric) and session in (None, key.session):
                yield key, trace

    def write(self, path: Path) -> None:
        time_texts: dict[bytes, list[str]] = {}
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerow(COLUMNS)
            for key, trace in self.items():
                csv.writer(row := io.StringIO()).writerow(["", *map(as_cell, key), ""])
                file.write(_rows(trace, row.getvalue().removesuffix("\r\n"), time_texts))

    @classmethod
    def read(cls, path: Path) -> "Series":
        series = cls()
        with path.open(newline="", encoding="utf-8-sig") as file:
            reader = csv.reader(file)
            try:
                if tuple(next(reader, ())) != COLUMNS:
                    raise ValueError
                for cells, rows in groupby(filter(None, reader), itemgetter(1, 2, 3, 4)):
                    key = Key(*map(from_cell, cells))
                    times, values = series.setdefault(key, Trace(array("d"), array("d")))
                    for time_s, _, _, _, _, value in rows:
                        times.append(float(time_s))
                        values.append(float(value))
            except (ValueError, IndexError, csv.Error):
                problem = f"a row must have {', '.join(COLUMNS)}"
                raise InputError(f"{path}:{reader.line_num}: {problem}") from None
        return series
