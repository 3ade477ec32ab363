"""A result's rates and link loads, over any part of the run."""

import math
from array import array
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from weircast.node import LIMIT
from weircast.packets.limits import MAX_FRAME_BYTES
from weircast_testbed.recording.series import Key, Trace
from weircast_testbed.results.store import Result
from weircast_testbed.scenario.links import Hop
from weircast_testbed.scenario.model import Member, SessionSpec, Span, stays_of
from weircast_testbed.scenario.routes import Routes

FULL = 0.9
"""The utilization from which a link counts as full."""
OFTEN = 0.1
"""A link that is full for this part of the time is a bottleneck, whatever its mean."""
SHORTEST_PHASE = 0.02
"""As a part of the measured time."""
_FRAMES_PER_SLICE = 20
"""Over fewer, a link looks full or idle by the luck of where a frame falls."""

Values = NDArray[np.float64]


class Interval(NamedTuple):
    start_s: float
    stop_s: float

    @property
    def length_s(self) -> float:
        return self.stop_s - self.start_s

    def within(self, span: Span) -> "Interval":
        stop_s = math.inf if span.stop is None else span.stop
        return Interval(max(self.start_s, span.start), min(self.stop_s, stop_s))


class Load(NamedTuple):
    """Of one hop, over an interval."""

    hop: Hop
    capacity_bps: float
    utilization: float
    time_full: float
    """The part of the interval for which the hop was full."""

    @property
    def is_full(self) -> bool:
        return self.utilization >= FULL

    @property
    def is_bottleneck(self) -> bool:
        return self.is_full or self.time_full >= OFTEN


def means_over(trace: Trace, starts_s: ArrayLike, stops_s: ArrayLike) -> Values:
    """The mean from each start to its stop, where a value covers the interval up to its time."""
    times = np.concatenate(([0.0], trace.times))
    area = np.concatenate(([0.0], np.cumsum(np.diff(times) * trace.values)))
    edges = np.clip(np.array([starts_s, stops_s], float), 0, times[-1])
    before, after = np.interp(edges, times, area)
    means: Values = (after - before) / np.maximum(edges[1] - edges[0], 1e-12)
    return means


def means_between(trace: Trace, edges_s: Values) -> Values:
    return means_over(trace, edges_s[:-1], edges_s[1:])


def _mean_of_steps(
    first: float, changes: Sequence[tuple[float, float]], interval: Interval
) -> float:
    if not changes or interval.length_s <= 0:
        return first
    begun, ended = (bisect_right(changes, time, key=itemgetter(0)) for time in interval)
    first, changes = changes[begun - 1][1] if begun else first, changes[begun:ended]
    return sum(
        value * max(0.0, min(until, interval.stop_s) - max(since, interval.start_s))
        for (since, value), (until, _) in pairwise([(0.0, first), *changes, (math.inf, 0.0)])
    ) / (interval.length_s)


class Measures:
    """Where a node has no series, the summary's mean stands in, whatever the interval."""

    def __init__(self, result: Result) -> None:
        self.layout, self.summary, self.series = result
        self.window = Interval(*self.summary["measured_s"])
        self.tunings = [event for event in self.summary["events"] if event["kind"] == "tune"]
        self.phases = self.cut(self.window)
        self._changes: dict[tuple[Hop, str], list[tuple[float, float]]] = defaultdict(list)
        for event in sorted(self.layout.scenario.events, key=lambda event: event.at):
            for hop, changes in event.link_changes().items():
                for name, value in changes.items():
                    self._changes[hop, name].append((event.at, value))
        self._limits: dict[tuple[str, str], list[tuple[float, str]]] = defaultdict(list)
        for each in self.summary["events"]:
            if each["kind"] == LIMIT:
                self._limits[each["session"], each["node"]].append((each["time_s"], each["text"]))
        self._means: dict[tuple[Key, Interval], float] = {}
        self.routes = cache(self._routes)
        self.rate_bps = cache(self._rate_bps)
        self.load = cache(self._load)
        self.time_down = cache(self._time_down)

    def mean(self, key: Key, interval: Interval, untraced: float) -> float:
        if key not in self.series:
            return untraced
        if (key, interval) not in self._means:
            self._means[key, interval] = float(means_over(self.series[key], *interval))
        return self._means[key, interval]

    def _routes(self, interval: Interval) -> Routes:
        """As they were halfway through."""
        return self.layout.routes_at(sum(interval) / 2)

    def _rate_bps(self, role: str, session: str, host: str, interval: Interval) -> float:
        """Of a `source` or a `receiver`."""
        whole_bps = self.summary["sessions"][session][f"{role}s"][host]["rate_bps"]
        return self.mean(Key(role, session, host, "rate_bps"), interval, whole_bps)

    def presence(self, session: SessionSpec) -> dict[str, list[Member]]:
        """Each receiver's stays. It may end the last by itself, as when its file is complete."""
        stays = stays_of(session.receivers)
        for host, own in stays.items():
            trace = self.series.get(Key("receiver", session.name, host, "layers"))
            is_held = (session.name, host) in self._limits
            if (
                trace
                and not is_held
                and own[-1].stop is None
                and any(trace.values)
                and not trace.values[-1]
            ):
                left_s = max(time for time, layers in zip(*trace, strict=True) if layers)
                own[-1] = own[-1].model_copy(update={"stop": left_s})
        return stays

    def capacity_bps(self, hop: Hop, interval: Interval) -> float:
        """Of a trace, as it was recorded, since the file may be gone."""
        way = self.layout.topology.links[hop]
        if way.trace:
            whole_bps = self.summary["links"][hop.label]["capacity_bps"]
            return self.mean(Key("link", "", hop.label, "capacity_bps"), interval, whole_bps)
        return self._mean_setting(hop, "rate", way.rate, interval)

    def speed(self, hop: Hop, interval: Interval) -> object:
        """Equal for two intervals unless an event set the hop's rate between them."""
        return self.layout.topology.links[hop].trace or round(self.capacity_bps(hop, interval))

    def _time_down(self, hop: Hop, interval: Interval) -> float:
        return 1 - self._mean_setting(hop, "up", 1.0, interval)

    def time_held(self, session: str, place: str, limit: str, interval: Interval) -> float:
        """The part of the interval for which a source, or a switch's link, named this limit."""
        if not (changes := self._limits.get((session, place))):
            return 0.0
        return _mean_of_steps(0.0, [(at, limit in text) for at, text in changes], interval)

    def _load(self, hop: Hop, interval: Interval) -> Load:
        key = Key("link", "", hop.label, "utilization")
        capacity_bps = self.capacity_bps(hop, interval)
        utilization = self.summary["links"][key.name]["utilization"]
        time_full = 0.0
        if key in self.series:
            if interval != self.window:
                utilization = self._utilization(key, interval)
            frames = interval.length_s * capacity_bps / (8 * MAX_FRAME_BYTES)
            slices = int(min(50, max(1, frames / _FRAMES_PER_SLICE)))
            edges_s = np.linspace(*interval, slices + 1)
            time_full = float(np.mean(means_between(self.series[key], edges_s) >= FULL))
        return Load(hop, capacity_bps, utilization, time_full)

    def loads(self) -> list[Load]:
        """Every hop over the measured time, the busiest first."""
        loads = [self.load(hop, self.window) for hop in self.layout.topology.links]
        return sorted(loads, key=lambda load: (not load.is_bottleneck, -load.utilization))

    def _utilization(self, key: Key, interval: Interval) -> float:
        """On a trace, each sample counts by what the link could then carry."""
        used = self.series[key]
        if not (offered := self.series.get(key._replace(metric="capacity_bps"))):
            return self.mean(key, interval, 0.0)
        carried = Trace(used.times, array("d", np.multiply(used.values, offered.values)))
        return float(means_over(carried, *interval)) / max(
            1.0, float(means_over(offered, *interval))
        )

    def _mean_setting(self, hop: Hop, name: str, first: float, interval: Interval) -> float:
        return _mean_of_steps(first, self._changes.get((hop, name), ()), interval)

    def cut(self, whole: Interval) -> list[Interval]:
        """Into phases, wherever the network, the parameters or the traffic changed."""
        start_s, stop_s = whole
        times = self.layout.scenario.turning_points() | {event["time_s"] for event in self.tunings}
        shortest_s, edges = SHORTEST_PHASE * whole.length_s, [start_s]
        for time in sorted(times):
            if edges[-1] + shortest_s <= time <= stop_s - shortest_s:
                edges.append(time)
        phases = [Interval(*pair) for pair in pairwise([*edges, stop_s])]
        return [phase for phase in phases if phase.length_s > 0]
