"""Draws plots as inline SVG.

Matplotlib is given numbers and units only. Names go in an HTML legend, where any script, a `$`
or a leading `_` is plain text.
"""

import io
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count
from typing import Any, Literal, NamedTuple

import matplotlib as mpl
import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from weircast_testbed.results.analysis.measures import Interval, Values
from weircast_testbed.results.display import TIME_UNITS, fitting_unit

COLOURS = (
    *("#1f6fb2", "#e07b00", "#1a9466", "#c23b5a", "#7a5bc0"),
    *("#35aacb", "#a68a00", "#d670b8", "#7c5338", "#66a61e"),
)
GREY, INK = "#98a2ad", "#27313b"
LEFT, RIGHT = 0.07, 0.985
"""The edges of the axes, as parts of the width, so that everything over time lines up."""
_WIDTH_INCHES = 10.4
_MOST_LABELLED_MARKS = 30
_STYLE: dict[Any, object] = {
    "svg.fonttype": "none",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.labelcolor": "#56626e",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e9edf1",
    "xtick.color": "#56626e",
    "ytick.color": "#56626e",
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "path.simplify_threshold": 0.3,
}


Style = Literal["solid", "dashed", "faint", "band"]


class Line(NamedTuple):
    label: str
    """Lines with one label share a colour and an entry in the legend."""
    times: Values
    values: Values
    style: Style = "solid"
    colour: str = ""
    """By default, the next of COLOURS."""


class Plot(NamedTuple):
    title: str
    note: str
    svg: Markup
    legend: list[Line]


@contextmanager
def new_axes(height_inches: float) -> Iterator[Axes]:
    with mpl.rc_context():
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        figure = Figure((_WIDTH_INCHES, height_inches))
        bottom, top = 0.42 / height_inches, 1 - 0.2 / height_inches
        yield figure.add_axes((LEFT, bottom, RIGHT - LEFT, top - bottom))


def as_svg(axes: Axes, name: str) -> Markup:
    """`name` keeps the plot's ids apart from the others' on the page."""
    buffer = io.StringIO()
    mpl.rcParams["svg.hashsalt"] = name
    no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    axes.figure.savefig(buffer, format="svg", metadata=no_metadata, transparent=True)  # type: ignore[union-attr]
    svg = buffer.getvalue()
    svg = svg[svg.index("<svg") :]
    for pattern, replacement in (
        (r"<style.*?</style>", ""),
        (r'<g id="(key-\d+)"', r'<g class="line \1"'),
        (r'<g id="[^"]*"', "<g"),
        (r"font(-family)?: [^;\"]*sans-serif;? ?", ""),
        (r' d="[^"]*"', lambda path: re.sub(r"(\.\d)\d+", r"\1", path[0])),
        (r"\s+", " "),
    ):
        svg = re.sub(pattern, replacement, svg, flags=re.DOTALL)
    return Markup(svg)


@dataclass
class Plotter:
    """Plots over the time of one run, each with the run's events marked."""

    end_s: float
    measured: Interval
    marks_s: Sequence[float] = ()
    _numbers: Iterator[int] = field(default_factory=count)

    def plot(
        self, title: str, lines: Sequence[Line], units: Mapping[str, float], note: str = ""
    ) -> Plot:
        highest = max(
            (np.max(line.values, initial=0, where=np.isfinite(line.values)) for line in lines),
            default=0,
        )
        unit, factor = fitting_unit(float(highest), units)
        time_unit, time_factor = fitting_unit(self.end_s / 2, TIME_UNITS)
        legend: dict[str, Line] = {}
        with new_axes(2.3) as axes:
            for line in lines:
                coloured = sum(each.colour in COLOURS for each in legend.values())
                colour = line.colour or COLOURS[coloured % len(COLOURS)]
                colour = legend.setdefault(line.label, line._replace(colour=colour)).colour
                scaled = line._replace(times=line.times / time_factor, values=line.values / factor)
                _draw(axes, scaled._replace(colour=colour), list(legend).index(line.label))
            self._mark_times(axes, time_factor)
            axes.set(xlim=(0, self.end_s / time_factor), xlabel=f"time, {time_unit}", ylabel=unit)
            lowest = min(0, axes.dataLim.y0)
            axes.set_ylim(1.06 * lowest, 1.06 * highest / factor or 1)
            axes.yaxis.set_major_locator(MaxNLocator(5, steps=(1, 2, 2.5, 5, 10)))
            svg = as_svg(axes, str(next(self._numbers)))
        return Plot(title, note, svg, list(legend.values()))

    def _mark_times(self, axes: Axes, time_factor: float) -> None:
        if self.measured.start_s:
            axes.axvspan(0, self.measured.start_s / time_factor, color="#f1f3f6", lw=0, zorder=0)
        times, along_time = np.divide(self.marks_s, time_factor), axes.get_xaxis_transform()
        axes.vlines(times, 0, 1, transform=along_time, colors=INK, lw=0.7, linestyles=":")
        for number, time in enumerate(times if len(times) <= _MOST_LABELLED_MARKS else (), 1):
            axes.text(time, 1.02, str(number), transform=along_time, ha="center", color=INK)


def _draw(axes: Axes, line: Line, index: int) -> None:
    gid = f"key-{index}"
    if line.style == "band":
        axes.fill_between(line.times, line.values, color=line.colour, alpha=0.18, lw=0, gid=gid)
        return
    width, dashes, layer = {
        "solid": (1.3, "-", 3),
        "dashed": (1.1, "--", 4),
        "faint": (0.6, "-", 2),
    }[line.style]
    axes.plot(line.times, line.values, c=line.colour, lw=width, ls=dashes, zorder=layer, gid=gid)
