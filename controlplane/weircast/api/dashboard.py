"""Two telemetry messages as tables of rates, queues and layers."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import compress
from typing import NamedTuple

from rich.console import Group
from rich.table import Table

from weircast.api.v1 import control_pb2 as pb
from weircast.config.units import (
    format_duration,
    format_fraction,
    format_rate,
    format_size,
    rounded,
)
from weircast.node import BLOCKED, DEAD, LIMIT, MISSED_UPSTREAM
from weircast.runtime.terminal import table

_HOST_HEADINGS = (
    "session",
    "host",
    "role",
    "rate",
    "allowed",
    "loss",
    "thinned",
    "thinned or lost upstream",
    "delay",
    "layers",
    "limit",
    "learned",
)
_PORT_HEADINGS = (
    "switch",
    "port",
    "session",
    "rate",
    "meter",
    "queue",
    "drops/s",
    "thinned/s",
    "limit",
    "learned",
)


class _Place(NamedTuple):
    node: str
    role: int
    port: str
    group: str
    """With its source, for multicast that is no session's."""
    session: str

    @classmethod
    def of(cls, sample: pb.Sample, reading: pb.Reading) -> "_Place":
        group = reading.group and f"{reading.group} from {reading.source}"
        return cls(sample.node, sample.role, reading.port, group, reading.session)


class _Interval(NamedTuple):
    """The numbers of one place at the two ends of an interval."""

    before: Mapping[str, float]
    after: Mapping[str, float]
    limit: str

    def growth(self, metric: str) -> float:
        return self.after.get(metric, 0) - self.before.get(metric, 0)

    def per_second(self, metric: str) -> float:
        return _ratio(self.growth(metric), self.growth("time_s"))


def dashboard(before: pb.Telemetry, after: pb.Telemetry) -> Group:
    earlier = _numbers(before)
    limits = {
        _Place.of(sample, reading): reading.text
        for sample in after.samples
        for reading in sample.readings
        if reading.metric == LIMIT
    }
    intervals = {
        place: _Interval(earlier.get(place, values), values, limits.get(place, ""))
        for place, values in _numbers(after).items()
    }
    tables = (
        _table(_HOST_HEADINGS, sorted(_host_rows(intervals), key=lambda row: row[0])),
        _table(_PORT_HEADINGS, list(_port_rows(intervals))),
    )
    return Group(*(part for each in tables if each.row_count for part in (each, "")))


def _table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> Table:
    """A column takes no room while it is empty."""
    whole = [[*row, *[""] * (len(headings) - len(row))] for row in rows]
    used = [any(column) for column in zip(*whole, strict=True)]
    return table([*compress(headings, used)], ([*compress(row, used)] for row in whole))


def _numbers(telemetry: pb.Telemetry) -> dict[_Place, dict[str, float]]:
    numbers: dict[_Place, dict[str, float]] = defaultdict(dict)
    for sample in telemetry.samples:
        for reading in sample.readings:
            place = _Place.of(sample, reading)
            numbers[place] |= {reading.metric: reading.number, "time_s": sample.time_s}
    return numbers


def _host_rows(intervals: Mapping[_Place, _Interval]) -> Iterator[tuple[str, ...]]:
    for (node, role, _, _, session), interval in intervals.items():
        if role == pb.ROLE_SOURCE:
            rate = _rate(8 * interval.per_second("sent_bytes_total"))
            allowed = _rate(interval.after.get("allowed_bps"))
            learned = _rate(interval.after.get("learned_bps"))
            yield session, node, "source", rate, allowed, *[""] * 5, interval.limit, learned
        elif role == pb.ROLE_RECEIVER:
            packets = interval.growth("packets_total")
            delay_s = _ratio(interval.growth("delay_s_total"), packets)
            yield (
                *(session, node, "receiver"),
                *(_rate(8 * interval.per_second("received_bytes_total")), ""),
                *_loss_cells(interval, packets),
                format_duration(rounded(delay_s)) if packets else "",
                f"{interval.after.get('layers', 0):.0f}",
                interval.limit,
            )


def _loss_cells(interval: _Interval, packets: float) -> list[str]:
    """Loss, and then the missing packets that are not known to be loss."""
    lost, metrics = interval.growth("lost_total"), ("thinned_total", MISSED_UPSTREAM)
    others = [min(lost, interval.growth(metric)) for metric in metrics]
    loss, *rest = (
        format_fraction(round(_ratio(part, lost + packets), 4))
        for part in (lost - sum(others), *others)
    )
    return [loss, *(cell * (m in interval.after) for m, cell in zip(metrics, rest, strict=True))]


def _port_rows(intervals: Mapping[_Place, _Interval]) -> Iterator[tuple[str, ...]]:
    """Each port, and under it each of its session queues and metered groups."""
    for place in sorted(place for place in intervals if place.port):
        interval = intervals[place]
        depth_bytes = interval.after.get("queue_bytes")
        queue = "" if depth_bytes is None else format_size(rounded(depth_bytes))
        if place.session:
            meter, thins = _rate(interval.after.get("meter_bps")), "thinned_total" in interval.after
            thinned = f"{interval.per_second('thinned_total'):.0f}" if thins else ""
            learned = _rate(interval.after.get("learned_bps"))
            yield "", "", place.session, "", meter, queue, "", thinned, interval.limit, learned
        elif place.group:
            yield "", "", place.group, *_group_cells(interval)
        elif interval.after.get(DEAD):
            yield place.node, place.port, "", "dead"
        else:
            drops = sum(interval.per_second(m) for m in interval.after if m.startswith("dropped_"))
            rate = _rate(8 * interval.per_second("sent_bytes_total"))
            limit = "blocked by a loop" * bool(interval.after.get(BLOCKED))
            yield place.node, place.port, "", rate, "", queue, f"{drops:.0f}", "", limit


def _group_cells(interval: _Interval) -> tuple[str, ...]:
    now, drops = interval.after, interval.per_second("group_dropped_total")
    limit = "cut off" if now.get("group_cut_off") else "metered" * ("group_meter_bps" in now)
    rates = (_rate(now.get(metric)) for metric in ("group_offered_bps", "group_meter_bps"))
    return *rates, "", f"{drops:.0f}", "", limit


def _rate(rate_bps: float | None) -> str:
    return "" if rate_bps is None else format_rate(rounded(rate_bps))


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else 0.0
