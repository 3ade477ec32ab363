"""Finds the ways in which the machine, and not the scenario, shaped a run."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from weircast_testbed.emulation.network import EmulatedNetwork
from weircast_testbed.emulation.timescale import MAX_TIME_SCALE, has_tcp, next_step
from weircast_testbed.experiment import Experiment

TOLERATED = 0.01
"""The part of rounds, of frames or of sending time that may be late."""
_LONGEST_STALL_S = 0.08
"""One FCP that is 0.1 s late passes for a flooded path, and a law may take seconds to recover."""
_MARGIN = 1.25
_LEAST_STEP = 1.5
_MOST_FROM_LATENESS = 2.4
"""Lateness piles up while a machine is behind, so beyond this it overstates the shortfall."""
_MOST_EARLY = 4
"""Early in a run, one stall looks like a machine that is many times too slow."""


class Fault(NamedTuple):
    text: str
    shortfall: float = 1.0
    """How many times slower the run would have had to be."""


def find_faults(experiment: Experiment, network: EmulatedNetwork) -> list[Fault]:
    """At the end of a run."""
    faults = list(_lateness(experiment, network, TOLERATED))
    losses = network.machine_losses().items()
    return faults + [Fault(f"{n:,} packets were lost {place}") for place, n in losses if n]


def find_early_faults(experiment: Experiment, network: EmulatedNetwork) -> list[Fault]:
    """During a run: only lateness that the rest of it is unlikely to make up for."""
    done = network.clock.now() / experiment.layout.scenario.duration
    if done <= 0:
        return []
    part_of_whole_allowance = min(1.0, max(0.3, 3 * done))
    faults = _lateness(experiment, network, TOLERATED * part_of_whole_allowance / done)
    return [Fault(text, min(_MOST_EARLY, shortfall)) for text, shortfall in faults]


def advised_scale(faults: Sequence[Fault], time_scale: float) -> float:
    shortfall = max(fault.shortfall for fault in faults)
    return next_step(time_scale * max(_LEAST_STEP, _MARGIN * shortfall))


def as_warnings(faults: Sequence[Fault], experiment: Experiment) -> list[str]:
    """The faults, and what to try."""
    warnings, time_scale = [fault.text for fault in faults], experiment.network.time_scale
    if has_tcp(experiment.layout):
        if faults:
            warnings.append(
                "TCP needs a time scale of 1: use lower rates, an idle machine or --target sim"
            )
        if time_scale != 1:
            warnings.append("TCP's timers do not follow the time scale: use --time-scale 1")
    elif faults:
        warnings.append(
            f"try --time-scale {advised_scale(faults, time_scale):g}, or an idle machine"
        )
    return warnings


def _lateness(
    experiment: Experiment, network: EmulatedNetwork, tolerated: float
) -> Iterator[Fault]:
    controllers, sources = experiment.controllers.values(), experiment.sources
    late, total = sum(c.late_rounds for c in controllers), sum(c.rounds for c in controllers)
    if late > tolerated * total:
        # A wait grows faster than the load that causes it, hence the root.
        periods = max((c.latencies.quantile(1 - TOLERATED) or 0) / c.period_s for c in controllers)
        text = f"{late:,} of {total:,} control rounds were more than a period late"
        yield Fault(text, min(_MOST_FROM_LATENESS, max(periods**0.5, _stretch(late, total))))
    late, total = sum(s.late_rounds for s in sources), sum(s.rounds for s in sources)
    if late > tolerated * total:
        text = f"{late:,} of {total:,} FCPs were more than a period late"
        yield Fault(text, _stretch(late, total))
    forgone = [source.forgone_s for source in sources]
    forgone_s = max(forgone + [flow.pacer.forgone_s for flow in network.udp_flows], default=0)
    if forgone_s > tolerated * (elapsed_s := max(0, network.clock.now())):
        text = f"a sender fell behind, and lost {forgone_s:.3g} s of sending time"
        # It is never more than this far behind, so it has sent for that much less than it seems.
        overall = _stretch(forgone_s, elapsed_s - network.slack_s)
        # A session may soon learn the machine's own limit as a path's, and then keep up.
        yield Fault(text, max([overall, *(source.shortfall for source in sources)]))
    for what, (total, late, worst_s) in network.fabric.wires.lateness().items():
        if late > tolerated * total:
            text = f"{late:,} of {total:,} {what} took longer than their link's delay"
            yield Fault(text, min(_MOST_FROM_LATENESS, _stretch(late, total)))
        if (stall_s := worst_s / network.time_scale) > _LONGEST_STALL_S:
            yield Fault(f"a link stood still for {stall_s:.3g} s")
    for source in sources:
        if file := experiment.files.get(source.session.name):
            sender = file.senders[source.name]
            late, sent = sender.starved_turns, sender.symbols_sent
            if late > tolerated * sent:
                text = f"{source.name} could not encode its file as fast as it might send"
                yield Fault(text, min(_MOST_FROM_LATENESS, _stretch(late, late + sent)))


def _stretch(missed: float, total: float) -> float:
    return total / (total - missed) if total > missed else MAX_TIME_SCALE
