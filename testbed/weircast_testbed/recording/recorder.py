"""Reads a running experiment's counters into series, and keeps their totals for the summary."""

import math
from collections import deque
from collections.abc import Sequence
from ipaddress import IPv4Address
from itertools import groupby
from operator import attrgetter
from typing import TypeVar

from weircast.runtime.clock import Alarm
from weircast_testbed.experiment import Experiment
from weircast_testbed.recording.parts import (
    DropsPart,
    FlowsPart,
    LinksPart,
    NodesPart,
    Part,
    read_drops,
)
from weircast_testbed.recording.probes import Peaks
from weircast_testbed.recording.series import Series
from weircast_testbed.recording.totals import HopTotals, ReceiverTotals, Totals
from weircast_testbed.recording.tracks import Tracks
from weircast_testbed.scenario.model import stays_of

SAMPLES = 500
"""About how many points a series has."""
TRACED_RECEIVERS = 100
"""In each session. The rest are in the summary, and not in the series."""
_AT_A_TIME = 4
_SAMPLES_PER_DROP_COUNT = 10
"""Drop counters cost a real switch more to read, and a few packets make no rate."""

T = TypeVar("T")


def sample_interval_s(duration_s: float, shortest_s: float = 0.0) -> float:
    """The first of 1, 2, 5, 10 and so on that gives no more than SAMPLES points."""
    least_s = max(duration_s / SAMPLES, shortest_s) * (1 - 1e-9)
    decade = 10.0 ** math.floor(math.log10(least_s))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= least_s)


def _few_at_a_time(items: Sequence[T]) -> list[Sequence[T]]:
    return [items[start : start + _AT_A_TIME] for start in range(0, len(items), _AT_A_TIME)]


class Recorder:
    def __init__(self, experiment: Experiment, shortest_interval_s: float = 0.0) -> None:
        self.series = Series()
        """Empty until the recording is closed."""
        self._tracks = tracks = Tracks()
        self.origin: Totals | None = None
        """At time zero."""
        self.opening: Totals | None = None
        """At `measure_from`."""
        self._experiment = experiment
        self._clock = experiment.network.clock
        scenario, topology = experiment.layout.scenario, experiment.layout.topology
        self.interval_s = sample_interval_s(scenario.duration, shortest_interval_s)
        untraced = {
            (spec.name, host)
            for spec in scenario.sessions
            for host in [*stays_of(spec.receivers)][TRACED_RECEIVERS:]
        }
        nodes = [
            node
            for node in experiment.nodes
            if node.role != "receiver" or (*node.sessions, node.name) not in untraced
        ]
        traced = {node.name for node in nodes} | topology.plain.keys()
        traced.update(host for flow in scenario.flows for host in (flow.a, *flow.receivers))
        hops = {hop for hop in topology.links if traced.issuperset(hop)}
        self._names = {str(IPv4Address(at)): name for name, at in topology.addresses.items()}
        self._peaks = {hop: Peaks() for hop in topology.links}
        few_hops = _few_at_a_time(sorted(hops))
        self._parts: list[Part] = [
            *(LinksPart(tracks, experiment, few, self._peaks) for few in few_hops),
            FlowsPart(tracks, experiment),
            *(NodesPart(tracks, experiment, f, hops, self._note) for f in _few_at_a_time(nodes)),
        ]
        crossed = {hop for tree in experiment.layout.trees.values() for hop in tree}
        self._drop_parts: list[Part] = [
            DropsPart(tracks, experiment, list(own))
            for _, own in groupby(sorted(crossed & hops), attrgetter("sender"))
        ]
        self._pending: deque[Part] = deque()
        self._turn = Alarm(self._clock, self._sample_in_turns)
        self._samples = self._drops_due = 0
        self._sampled_at = 0.0
        self._closing: Totals | None = None

    def start(self) -> None:
        self._clock.call_at(0.0, self._begin)
        if measure_from := self._experiment.layout.scenario.measure_from:
            self._clock.call_at(measure_from, self._open_window)

    def close(self) -> Totals:
        """Take the last sample, once, and return the closing totals."""
        if self._closing is None:
            self._closing = self._totals()
            if self._clock.now() - self._sampled_at > self.interval_s / 2:
                self._begin_sample(with_drops=True)
            self._finish_sample()
            self.series = self._tracks.take()
        return self._closing

    def _begin(self) -> None:
        if self._closing:
            return
        self.origin = self._totals()
        if not self._experiment.layout.scenario.measure_from:
            self.opening = self.origin
        self._tick()

    def _open_window(self) -> None:
        if not self._closing:
            self.opening = self._totals()
            for receiver in self._experiment.receivers:
                receiver.delays.clear()

    def _tick(self) -> None:
        if self._closing:
            return
        self._begin_sample(with_drops=self._samples >= self._drops_due)
        self._sample_in_turns()
        self._samples = max(self._samples + 1, round(self._sampled_at / self.interval_s) + 1)
        if self._samples * self.interval_s < self._experiment.layout.scenario.duration:
            self._clock.call_at(self._samples * self.interval_s, self._tick)

    def _totals(self) -> Totals:
        experiment, now = self._experiment, self._clock.now()
        hops = list(experiment.layout.topology.links)
        for receiver in experiment.receivers:
            experiment.network.catch_up(receiver)
        losses = experiment.ledger.losses(experiment.receivers, thorough=True)
        totals, peaks_bytes = {}, {}
        for hop, counters in zip(hops, experiment.network.hop_reader(hops)(), strict=True):
            peaks = self._peaks[hop]
            peaks.note(counters)
            peaks_bytes[hop], peaks.since_totals = peaks.since_totals, 0
            capacity_bits = experiment.capacities[hop].bits(now)
            totals[hop] = HopTotals(counters.sent_bytes, counters.queue_byte_seconds, capacity_bits)
        return Totals(
            now,
            totals,
            read_drops(experiment, hops),
            [(s.sent_bytes, s.data_bytes, s.law_rejections.count) for s in experiment.sources],
            [ReceiverTotals.of(*each) for each in losses.items()],
            experiment.flow_bytes(),
            peaks_bytes,
        )

    def _finish_sample(self) -> None:
        while self._pending:
            self._pending.popleft().run(self._clock.now())

    def _begin_sample(self, *, with_drops: bool) -> None:
        self._finish_sample()
        self._sampled_at = self._clock.now()
        self._tracks.begin_sample(self._sampled_at)
        self._pending.extend(self._parts)
        if with_drops:
            self._pending.extend(self._drop_parts)
            self._drops_due = self._samples + _SAMPLES_PER_DROP_COUNT

    def _sample_in_turns(self) -> None:
        """A whole sample would hold up several control rounds of an emulation."""
        if self._pending:
            self._pending.popleft().run(self._clock.now())
            self._turn.set(self._clock.now())

    def _note(self, metric: str, session: str, name: str, text: str) -> None:
        self._experiment.note(metric, session, name, self._names.get(text, text))
