import re

import numpy as np
import pytest

from weircast_testbed.results.analysis.measures import Interval
from weircast_testbed.results.display import RATE_UNITS
from weircast_testbed.results.report.plots import Line, Plotter


def plot_of(values, style="solid", end_s=10):
    line = Line("a", np.linspace(0, end_s, len(values)), np.array(values, float), style)
    return Plotter(end_s, Interval(0, end_s)).plot("", [line], RATE_UNITS)


def read_off(plot):
    """Each piece's points, as a reader would find them between the labelled ticks."""

    def value(axis, place):
        (a, low), (b, high) = axis.ticks[0], axis.ticks[-1]
        return float(low) + (float(place) - a) / (b - a) * (float(high) - float(low))

    return [
        [(value(plot.x, x), value(plot.y, y)) for x, y in re.findall(r"([\d.]+),([\d.]+)", piece)]
        for piece in plot.strokes[0].path.split("M")[1:]
    ]


@pytest.mark.parametrize(
    ("size", "unit", "factor"),
    [(1e-3, "bit/s", 1), (7, "bit/s", 1), (3.3e5, "Mbit/s", 1e6), (4e11, "Gbit/s", 1e9)],
)
def test_values_can_be_read_off_the_axes(size, unit, factor):
    plot = plot_of([size * n for n in (1, 4, -2)])
    assert (plot.x.label, plot.y.label) == ("time, s", unit)
    times, values = zip(*read_off(plot)[0], strict=True)
    assert times == pytest.approx([0, 5, 10], abs=0.01)
    assert values == pytest.approx(np.array([1, 4, -2]) * size / factor, rel=0.02)


def test_a_missing_value_breaks_the_line_and_a_level_stretch_keeps_its_ends():
    pieces = read_off(plot_of([1, 1, 1, 1, 2, np.nan, np.inf, 3, 4], end_s=8))
    assert [[(round(x), round(y)) for x, y in piece] for piece in pieces] == [
        [(0, 1), (3, 1), (4, 2)],
        [(7, 3), (8, 4)],
    ]


@pytest.mark.parametrize("values", [[], [0, 0], [np.nan, np.nan]])
@pytest.mark.parametrize("style", ["solid", "band"])
def test_a_plot_of_nothing_still_has_axes(values, style):
    plot = plot_of(values, style)
    assert [label for _, label in plot.y.ticks] == ["0", "0.2", "0.4", "0.6", "0.8", "1"]
    assert "nan" not in plot.strokes[0].path
