"""Each turns one link's or node's counters into series."""

from collections.abc import Callable, Iterable, Mapping
from typing import Final

from weircast.agents.receiver import Receiver
from weircast.controller.controller import Controller
from weircast.node import Node, Reading
from weircast.schemes.base import Queueing
from weircast_testbed.capacity import Capacity
from weircast_testbed.hop_counters import HopCounters
from weircast_testbed.ledger import Losses
from weircast_testbed.recording.tracks import Track, Tracks
from weircast_testbed.scenario.links import Hop

Note = Callable[[str, str, str, str], None]
"""Gets the metric, session, name and value of each text that has changed."""


class Growth:
    """Of a counter, since it was last read."""

    def __init__(self) -> None:
        self._total = 0.0

    def to(self, total: float) -> float:
        before, self._total = self._total, total
        return total - before


class Rate(Growth):
    def __init__(self, track: Track, factor: float = 1.0) -> None:
        super().__init__()
        self._track: Final = track
        self._factor = factor

    def sample(self, total: float, elapsed_s: float) -> None:
        """As with every probe, `elapsed_s` is zero the first time, when it only takes note."""
        grown = self.to(total)
        if elapsed_s:
            self._track.add(self._factor * grown / elapsed_s)


class Peaks:
    """A hop's counters forget its deepest queue when they are read, and two readers want it."""

    def __init__(self) -> None:
        self.since_totals = self.since_sample = 0

    def note(self, counters: HopCounters) -> None:
        self.since_totals = max(self.since_totals, counters.queue_peak_bytes)
        self.since_sample = max(self.since_sample, counters.queue_peak_bytes)


class LinkProbe:
    def __init__(self, tracks: Tracks, hop: Hop, capacity: Capacity, peaks: Peaks) -> None:
        place = tracks, "link", "", hop.label
        self._capacity: Final = capacity
        self._peaks: Final = peaks
        self._sent, self._offered = Growth(), Growth()
        self._utilization: Final = Track(*place, "utilization")
        self._queue: Final = Rate(Track(*place, "queue_bytes"))
        self._peak: Final = Track(*place, "queue_peak_bytes")
        self._capacity_bps = Track(*place, "capacity_bps") if capacity.trace else None

    def sample(self, counters: HopCounters, now: float, elapsed_s: float) -> None:
        self._peaks.note(counters)
        peak_bytes, self._peaks.since_sample = self._peaks.since_sample, 0
        sent_bits = 8 * self._sent.to(counters.sent_bytes)
        offered_bits = self._offered.to(self._capacity.bits(now))
        if elapsed_s:
            self._utilization.add(sent_bits / offered_bits if offered_bits else 0.0)
        self._queue.sample(counters.queue_byte_seconds, elapsed_s)
        if elapsed_s:
            self._peak.add(peak_bytes)
            if self._capacity_bps:
                self._capacity_bps.add(offered_bits / elapsed_s)


class _Metric:
    def __init__(self, track: Track, name: str, is_counter: bool) -> None:
        self.track: Final = track
        self.name, self.is_counter = name, is_counter
        self.text, self.value = "", 0.0


class NodeProbe:
    def __init__(self, tracks: Tracks, node: Node, note: Note) -> None:
        self._tracks, self._node, self._note = tracks, node, note
        self._names = {"": node.name}
        """Of its series, by the port of a reading."""
        self._metrics: dict[tuple[str, str, str], _Metric] = {}
        self._gauges: list[_Metric] = []
        """Those that were in the last readings."""

    def sample(self, elapsed_s: float) -> None:
        self._read()
        if elapsed_s:
            for metric in self._gauges:
                metric.track.add(metric.value)

    def _read(self) -> None:
        node = self._node
        self._follow(node.gauges() if isinstance(node, Receiver) else node.readings())

    def _follow(self, readings: Iterable[Reading]) -> None:
        self._gauges = []
        for each in readings:
            key, value = (each.session, each.metric, each.port), each.value
            metric = self._metrics.get(key) or self._add(*key)
            if isinstance(value, str):
                if value != metric.text:
                    metric.text = value
                    self._note(each.metric, each.session, metric.name, value)
            elif not metric.is_counter:
                metric.value = value
                self._gauges.append(metric)

    def _add(self, session: str, metric: str, port: str) -> _Metric:
        name = self._names[port]
        track = Track(self._tracks, self._node.role, session, name, metric)
        made = self._metrics[session, metric, port] = _Metric(
            track, name, metric.endswith("_total")
        )
        return made


class SwitchProbe(NodeProbe):
    def __init__(
        self, tracks: Tracks, switch: Controller, note: Note, labels: Mapping[int, str]
    ) -> None:
        """`labels` has the ports to follow."""
        super().__init__(tracks, switch, note)
        self._switch: Final = switch
        self._ports = list(labels)
        self._names |= {switch.config.ports[port].interface: labels[port] for port in labels}
        self._revision = -1

    def _read(self) -> None:
        if self._switch.revision != self._revision:
            self._revision = self._switch.revision
            self._follow(self._switch.readings(self._ports))


class ReceiverProbe:
    def __init__(self, tracks: Tracks, receiver: Receiver) -> None:
        place = tracks, "receiver", receiver.session.name, receiver.name
        self._receiver = receiver
        self._rate = Rate(Track(*place, "rate_bps"), 8)
        self._delay, self._loss = Track(*place, "delay_s"), Track(*place, "loss")
        thins = receiver.session.scheme.queueing is Queueing.METERED
        self._thinning = Track(*place, "thinned") if thins else None
        self._packets, self._delay_s = Growth(), Growth()
        self._lost, self._thinned = Growth(), Growth()

    def sample(self, losses: Losses, elapsed_s: float) -> None:
        receiver = self._receiver
        self._rate.sample(receiver.received_bytes, elapsed_s)
        packets, delay_s = (
            self._packets.to(receiver.packets),
            self._delay_s.to(receiver.delay_sum_s),
        )
        lost = max(0.0, self._lost.to(losses.lost))
        thinned = max(0.0, self._thinned.to(losses.thinned))
        if elapsed_s and packets:
            self._delay.add(delay_s / packets)
        if elapsed_s and packets + lost:
            self._loss.add(lost / (lost + packets))
            if self._thinning:
                self._thinning.add(min(thinned, lost) / (lost + packets))
