"""Where values and ticks fall on a plot, in the units of its SVG."""

import math
from typing import NamedTuple

import numpy as np

from weircast_testbed.results.analysis.measures import Values

LEFT, RIGHT = 0.07, 0.985
"""The edges of the axes, as parts of the width, so that everything over time lines up."""
WIDTH = 750
_ABOVE, _BELOW = 14, 30
"""Room for the marks' numbers, and for the horizontal axis."""


class Axis(NamedTuple):
    label: str
    low: float
    high: float
    factor: float
    """Of the unit that the ticks are in."""
    start: float
    stop: float
    """Where `low` and `high` are drawn."""
    most_steps: int

    def place(self, values: Values | float) -> Values:
        part = (np.asarray(values) - self.low) / (self.high - self.low)
        places: Values = np.round(self.start + part * (self.stop - self.start), 1)
        return places

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """Places and labels, at round values."""
        low, high = self.low / self.factor, self.high / self.factor
        least = (high - low) / self.most_steps * (1 - 1e-9)
        decade = 10.0 ** math.floor(math.log10(least))
        step = next(n * decade for n in (1, 2, 2.5, 5, 10) if n * decade >= least)
        values = (n * step for n in range(math.ceil(low / step), int(high / step + 1e-9) + 1))
        return [(float(self.place(value * self.factor)), f"{value:g}") for value in values]


def horizontal(label: str, high: float, factor: float) -> Axis:
    return Axis(label, 0, high or factor, factor, LEFT * WIDTH, RIGHT * WIDTH, 10)


def vertical(label: str, low: float, high: float, factor: float, height: int) -> Axis:
    high = high if high > low else low + factor
    return Axis(label, low, high, factor, height - _BELOW, _ABOVE, 5)


def path_through(xs: Values, ys: Values, floor: float | None = None) -> str:
    """SVG path data, broken wherever a value is missing. With a `floor`, the area down to it."""
    pieces = []
    known = np.flatnonzero(np.isfinite(xs) & np.isfinite(ys))
    for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1) if len(known) else ():
        is_needed = np.ones(len(run), bool)
        is_needed[1:-1] = (ys[run[1:-1]] != ys[run[:-2]]) | (ys[run[1:-1]] != ys[run[2:]])
        points = zip(xs[run[is_needed]].tolist(), ys[run[is_needed]].tolist(), strict=True)
        pieces.append("M" + " ".join([f"{x:g},{y:g}" for x, y in points]))
        if floor is not None:
            pieces.append(f"V{floor:g}H{xs[run[0]]:g}Z")
    return "".join(pieces)
