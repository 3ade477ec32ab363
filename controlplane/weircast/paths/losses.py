"""Tells the loss that a path always has from the loss that too high a rate adds."""

import math
from dataclasses import dataclass, field
from statistics import fmean

from weircast.paths.history import NOISE_S, History, Span
from weircast.paths.limit import LEAST_BPS

_TOLERATED = 0.015
_NEGLIGIBLE = 0.003
_MOST_BACKGROUND = 0.6
_LEAST_ALARM_PACKETS, _MOST_ALARM_PACKETS = 2.5, 40.0
_DOUBT_S = 15.0
_TRIAL_PACKETS = 100
_LONGEST_TRIAL_S = 3.0
_MOST_WAITING = 0.1


@dataclass
class Trial:
    """A spell below the rate that the path delivered, to see whether its loss goes away."""

    rate_bps: float
    loss_before: float
    capacity_before_bps: float
    begins_at: float
    """When FCPs will show the lower rate."""
    span: Span | None = None
    """What has passed since then."""
    _waits_s: list[float] = field(default_factory=list)
    _start: Span | None = None

    def follow(self, history: History) -> None:
        if self._start:
            self.span = history.total.since(self._start)
            self._waits_s.append(history.queue_s)
        elif history.now >= self.begins_at:
            self._start = history.total

    def met_no_queue(self, packet_bits: int, *, at_link_rate: bool) -> bool:
        """Alone, an FCP waits for one frame at most. A rival's bursts may hardly move the mean."""
        frame_s, mean_s = packet_bits / self.rate_bps, fmean(self._waits_s)
        if not at_link_rate:
            return mean_s < 1.5 * frame_s + 2 * NOISE_S
        waited = fmean(wait_s > frame_s + NOISE_S / 2 for wait_s in self._waits_s)
        return mean_s < 0.7 * frame_s + 2 * NOISE_S and waited <= _MOST_WAITING


class Losses:
    def __init__(self, packet_bits: int) -> None:
        self.background = 0.0
        """The part of packets that is lost even below the path's rate."""
        self._packet_bits = packet_bits
        self._excess_bits = 0.0
        self._alarm_packets = _LEAST_ALARM_PACKETS
        self._tried_bits = 0.0

    def is_telling(self, span: Span) -> bool:
        """Whether it lost a packet, on a path that otherwise loses none."""
        return span.lost_bits > self._packet_bits / 2 and self.background < _NEGLIGIBLE

    def is_excessive(self, step: Span, patience: float) -> bool:
        """A cumulative sum, which rings soon for heavy loss and never for a little."""
        if step.marks:
            self.background /= 2  # the path says itself that it is congested
        expected_bits = (1.5 * self.background + _TOLERATED) * step.sent_bits
        self._excess_bits = max(0.0, self._excess_bits + step.lost_bits - expected_bits)
        rings = self._excess_bits >= patience * self._alarm_packets * self._packet_bits
        if rings:
            self._excess_bits = 0.0
        return rings or step.marks > 0

    def doubt(self, elapsed_s: float) -> None:
        """While a queue stands, what was taken for random loss may be its overflow."""
        self.background *= math.exp(-elapsed_s / _DOUBT_S)

    def delivered_bps(self, span: Span, forgiven_bits: float = 0) -> float:
        """The rate through the bottleneck, counting what was lost at random as delivered."""
        passed_bits = span.arrived_bits / (1 - self.background) + forgiven_bits
        return max(LEAST_BPS, min(span.sent_bits, passed_bits) / span.arriving_s)

    def is_long_enough(self, trial: Span) -> bool:
        packets = trial.sent_bits / self._packet_bits
        return packets >= _TRIAL_PACKETS or trial.sending_s >= _LONGEST_TRIAL_S

    def learn(self, trial: Span) -> bool:
        """Take a trial that met no queue. Returns whether the loss stayed."""
        stayed = trial.lost_bits > self._packet_bits / 2
        earlier_bits = (0.8 if stayed else 0.4) * self._tried_bits
        self._tried_bits = earlier_bits + trial.sent_bits + 1
        lost_bits = self.background * earlier_bits + max(0.0, trial.lost_bits)
        self.background = min(_MOST_BACKGROUND, lost_bits / self._tried_bits)
        # Loss that comes in runs rings often, though it is no more than usual.
        packets = self._alarm_packets * (2.5 if stayed else 0.7)
        self._alarm_packets = min(max(packets, _LEAST_ALARM_PACKETS), _MOST_ALARM_PACKETS)
        self._excess_bits = 0.0
        return stayed
