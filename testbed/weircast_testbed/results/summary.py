"""Turns two readings of the counters into summary.json. docs/results.md defines every key."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from operator import sub
from typing import Any

from weircast.agents.receiver import Receiver
from weircast.agents.source import Source
from weircast.dataplane.base import Drop
from weircast.errors import printable
from weircast.runtime.histogram import Histogram
from weircast_testbed.experiment import Experiment
from weircast_testbed.network import QUEUE_DROPS
from weircast_testbed.recording.recorder import Recorder
from weircast_testbed.recording.totals import ReceiverTotals, Totals
from weircast_testbed.results.ideal import ideal_rates
from weircast_testbed.results.overload import overload_warnings
from weircast_testbed.results.provenance import provenance
from weircast_testbed.results.stand_ins import traits_of
from weircast_testbed.scenario.links import Hop
from weircast_testbed.scenario.model import Flow
from weircast_testbed.scenario.warnings import warnings_of
from weircast_testbed.traffic import Trips

FORMAT = 1

Summary = dict[str, Any]


def unmeant_loss(receiver: Summary) -> float:
    """A receiver's loss beyond thinning. A result that lacks `thinned` cannot tell them apart."""
    loss: float = receiver["loss"] - receiver.get("thinned", 0)
    return loss


def part_of_ideal(receiver: Summary) -> float | None:
    """None if it was owed nothing, or if the result lacks `ideal_bps`."""
    ideal_bps: float | None = receiver.get("ideal_bps")
    return receiver["rate_bps"] / ideal_bps if ideal_bps else None


def summarize(
    experiment: Experiment, recorder: Recorder, target: str, faults: Sequence[str] = ()
) -> Summary:
    """Close the recording. `faults` are the ways in which the machine shaped the result."""
    scenario, last = experiment.layout.scenario, recorder.close()
    first = recorder.opening or recorder.origin or last
    complete = last.time_s >= scenario.duration * (1 - 1e-9)
    faults = [*faults, *(fault for file in experiment.files.values() for fault in file.faults())]
    warnings = list(faults)
    if not complete:
        warnings.append(
            f"interrupted at {max(0, last.time_s):.3g} s of {scenario.duration:g} s; "
            f"the summary starts at {max(0, first.time_s):.3g} s"
        )
    warnings += warnings_of(experiment.layout)
    for name in dict.fromkeys(each.session.name for each in experiment.receivers if each.breaks):
        warnings.append(
            f"{name}: its lowest layer alone overloaded a path, so receivers left it for a time; "
            "lower base_rate or min_rate"
        )
    warnings += overload_warnings(experiment.layout, recorder.series)
    warnings += _rejections(experiment)
    warnings += experiment.restrained.values()
    for name, controller in experiment.controllers.items():
        warnings += [f"{name}: {warning}" for warning in controller.dataplane.warnings]
    window = _Window(experiment, first, last)
    return {
        "format": FORMAT,
        "scenario": scenario.name,
        "target": target,
        "time_scale": experiment.network.time_scale,
        "seed": scenario.seed,
        "faithful": not faults,
        "complete": complete,
        "warnings": warnings,
        "measured_s": [round(max(0.0, each.time_s), 6) for each in (first, last)],
        "links": window.links(),
        "switches": window.switches(),
        "sessions": window.sessions(),
        "flows": window.flows(),
        "control": _control(experiment),
        "events": [happening._asdict() for happening in experiment.happenings],
        **provenance(target),
    }


def _rejections(experiment: Experiment) -> Iterator[str]:
    """They arrived, so they are in no loss, and yet the scheme ran without them."""
    by_law = defaultdict(list)
    agents: list[Source | Receiver] = [*experiment.sources, *experiment.receivers]
    for agent in agents:
        if agent.law_rejections.count:
            by_law[agent.session.name, agent.role].append(agent.law_rejections)
    for (session, role), each in by_law.items():
        count, reason = sum(its.count for its in each), printable(each[0].first_reason)
        yield f"{session}: the {role}'s law rejected {count:,} of its packets: {reason}"


def _control(experiment: Experiment) -> Summary:
    controllers, latencies = experiment.controllers.values(), Histogram()
    for controller in controllers:
        latencies.merge(controller.latencies)
    return {
        "rounds": sum(controller.rounds for controller in controllers),
        "late_rounds": sum(controller.late_rounds for controller in controllers),
        "latency_p50_s": latencies.quantile(0.5),
        "latency_p99_s": latencies.quantile(0.99),
    }


def _timings(flow: Flow, trips: Sequence[Trips]) -> Summary:
    """Of all its `count`, or all its receivers, together."""
    times, arrived = Histogram(), sum(each.arrived for each in trips)
    for each in trips:
        times.merge(each.times)
    p50_s, p95_s, due = times.quantile(0.5), times.quantile(0.95), sum(e.due for e in trips)
    loss = 1 - arrived / due if due else None
    if flow.size:
        counts = {"started": sum(each.departed for each in trips), "completed": arrived}
        return counts | {"completion_p50_s": p50_s, "completion_p95_s": p95_s}
    if flow.kind == "ping":
        return {"rtt_p50_s": p50_s, "rtt_p95_s": p95_s, "loss": loss}
    return {"delay_p95_s": p95_s, "loss": loss} if flow.kind == "udp" else {}


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole > 0 else 0.0


class _Window:
    def __init__(self, experiment: Experiment, first: Totals, last: Totals) -> None:
        self._experiment, self._first, self._last = experiment, first, last
        self._span_s = last.time_s - first.time_s
        self._drops = last.drops - first.drops

    def links(self) -> Summary:
        links = {}
        drops: Counter[Hop] = Counter()
        for (hop, reason), count in self._drops.items():
            drops[hop] += count if reason in (Drop.METER, *QUEUE_DROPS) else 0
        for hop, last in self._last.hops.items():
            sent, held, capacity = map(sub, last, self._first.hops[hop])
            links[hop.label] = {
                "utilization": _ratio(8 * sent, capacity),
                "rate_bps": self._rate_bps(sent),
                "capacity_bps": self._rate_bps(capacity / 8),
                "queue_mean_bytes": round(_ratio(held, self._span_s)),
                "queue_peak_bytes": self._last.peaks[hop],
                "drops": drops.get(hop, 0),
            }
        return links

    def switches(self) -> Summary:
        drops: dict[str, Counter[str]] = defaultdict(Counter)
        for (hop, reason), count in self._drops.items():
            drops[hop.sender][reason.name.lower()] += count
        switches = self._experiment.layout.topology.switches
        return {name: {"drops": dict(drops[name])} for name in switches}

    def sessions(self) -> Summary:
        experiment, first, last = self._experiment, self._first, self._last
        sessions: Summary = {
            name: {
                "scheme": session.scheme.name,
                **traits_of(session),
                "params": session.params().model_dump(mode="json")
                | {key: v for key, v in session.settings.items() if not isinstance(v, str)},
                "sources": {},
                "receivers": {},
            }
            for name, session in experiment.layout.sessions.items()
        }
        for source, before, after in zip(
            experiment.sources, first.sources, last.sources, strict=True
        ):
            sessions[source.session.name]["sources"][source.name] = {
                "rate_bps": self._rate_bps(after[0] - before[0]),
                "data_rate_bps": self._rate_bps(after[1] - before[1]),
                "rejected": after[2] - before[2],
            }
        window_s = max(0.0, first.time_s), last.time_s
        ideal_bps = ideal_rates(experiment.layout, window_s, experiment.tunings)
        for index, receiver in enumerate(experiment.receivers):
            pairs = zip(first.receivers[index], last.receivers[index], strict=True)
            grown = ReceiverTotals(*(max(0, after - before) for before, after in pairs))
            sessions[receiver.session.name]["receivers"][receiver.name] = {
                "rate_bps": self._rate_bps(grown.received_bytes),
                "data_rate_bps": self._rate_bps(grown.data_bytes),
                "ideal_bps": round(ideal_bps[receiver.session.name, receiver.name]),
                "loss": _ratio(grown.lost, grown.lost + grown.packets),
                "thinned": _ratio(min(grown.thinned, grown.lost), grown.lost + grown.packets),
                "duplicates": grown.duplicates,
                "rejected": grown.rejected,
                "marked": grown.marked,
                "delay_p95_s": receiver.delays.quantile(0.95),
                "layers": receiver.layers,
                "layer_changes": grown.layer_changes,
                "feedback_sent": grown.feedback_sent,
            }
        for name, file in experiment.files.items():
            for host, figures in sessions[name]["receivers"].items():
                figures["file"] = file.outcome(host)
        return sessions

    def flows(self) -> Summary:
        flows: Summary = {}
        for flow in self._experiment.layout.scenario.flows:
            pairs = zip(self._first.flows[flow.name], self._last.flows[flow.name], strict=True)
            flows[flow.name] = {"rates_bps": [self._rate_bps(b - a) for a, b in pairs]}
            if flow.is_multicast:
                flows[flow.name]["to"] = flow.receivers
            flows[flow.name] |= _timings(flow, self._experiment.trips[flow.name])
        return flows

    def _rate_bps(self, amount_bytes: float) -> int:
        return round(_ratio(8 * amount_bytes, self._span_s))
