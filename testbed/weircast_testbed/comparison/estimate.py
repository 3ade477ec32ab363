"""A mean over seeds, with its confidence interval."""

import math
from collections.abc import Iterable
from statistics import fmean, stdev
from typing import NamedTuple

import numpy as np

CONFIDENCE = 0.95


class Estimate(NamedTuple):
    mean: float | None
    margin: float | None
    """Half the width of the interval. One run gives none."""
    runs: int
    """How many had a value."""


def student_t(degrees: int) -> float:
    """The two-sided critical value. In the angle atan(t / √n), the density is cosⁿ⁻¹."""
    edges = np.linspace(0, math.pi / 2, 20_001)
    mass = np.cumsum(np.cos((edges[:-1] + edges[1:]) / 2) ** (degrees - 1))
    return math.sqrt(degrees) * math.tan(np.interp(CONFIDENCE * mass[-1], mass, edges[1:]))


def estimate(values: Iterable[float | None]) -> Estimate:
    known = [value for value in values if value is not None]
    runs = len(known)
    margin = student_t(runs - 1) * stdev(known) / math.sqrt(runs) if runs > 1 else None
    return Estimate(fmean(known) if known else None, margin, runs)
