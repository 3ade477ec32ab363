"""A path's recent FCPs, and what they show of its delays and rates."""

import math
from collections import deque
from itertools import islice
from typing import Final

from weircast.packets.limits import MAX_FRAME_BYTES
from weircast.packets.stamps import RTT_UNIT_S, Arrival
from weircast.packets.wrapping import distance

DRIFT: Final = 2e-4
"""The least delay seen is forgotten at this rate, which is more than two clocks drift apart."""
NOISE_S: Final = 0.0005
"""How much a wait may be misread by, through the timers of the two ends."""
_RTT_DRIFT: Final = 2e-3
_KEPT: Final = 256
_OVERTAKEN_US: Final = 1_000_000
_LONGEST_GAP_US: Final = 60_000_000
_OUTAGE_STEPS: Final = 4
_OUTAGE_LOSS: Final = 0.6
_MEAN_QUEUE_S: Final = 0.15
_MEAN_JITTER_S: Final = 1.0
_MOST_JITTER_S: Final = 0.05
_BACKLOGGED_S: Final = 1.0


class Span:
    """What passed between two FCPs."""

    def __init__(
        self, sending_s: float, arriving_s: float, sent_bits: float, arrived_bits: float, marks: int
    ) -> None:
        self.sending_s, self.arriving_s = sending_s, arriving_s
        self.sent_bits, self.arrived_bits, self.marks = sent_bits, arrived_bits, marks

    @property
    def lost_bits(self) -> float:
        return self.sent_bits - self.arrived_bits

    @property
    def loss(self) -> float:
        return self.lost_bits / max(1, self.sent_bits)

    @property
    def growth_s(self) -> float:
        """Of the queue."""
        return self.arriving_s - self.sending_s

    def since(self, earlier: "Span") -> "Span":
        return self.plus(earlier, times=-1)

    def plus(self, other: "Span", times: int = 1) -> "Span":
        return Span(
            self.sending_s + times * other.sending_s,
            self.arriving_s + times * other.arriving_s,
            self.sent_bits + times * other.sent_bits,
            self.arrived_bits + times * other.arrived_bits,
            self.marks + times * other.marks,
        )


class RestartedError(Exception):
    """A counter or a clock at one end of the path began again."""


class History:
    """Only differences of the two ends' clocks and counters matter, so they need not agree."""

    def __init__(self, first: Arrival, rtt_s: float, step_s: float) -> None:
        """`rtt_s` and `step_s` stand in until they have been measured."""
        self.total = self.step = Span(0.0, 0.0, 0, 0, 0)
        """Since the first FCP, and since the one before the latest."""
        self.rtt_s = rtt_s
        """With empty queues."""
        self.step_s = step_s
        """The usual time between FCPs."""
        self.queue_s = self.mean_queue_s = self.jitter_s = 0.0
        self.undershoot_s = 0.0
        """By how much the latest FCP was quicker than every one before it."""
        self._backlogged_bits = self._backlogged_s = 0.0
        self._arrival = first
        self._was_down = False
        self._least_delay_s = 0.0
        self._least_rtt_s = math.inf
        self._totals = deque([self.total], _KEPT)
        """Newest first."""

    @property
    def now(self) -> float:
        """When the latest FCP was sent."""
        return self.total.sending_s

    @property
    def loop_s(self) -> float:
        """How long a new rate takes to show, with empty queues."""
        return self.rtt_s + 2 * self.step_s

    @property
    def backlogged_bps(self) -> float:
        """The link's mean rate over the last second in which it had a queue to serve."""
        return self._backlogged_bits / self._backlogged_s if self._backlogged_s else 0.0

    def add(self, arrival: Arrival) -> bool:
        """Returns whether the FCP is newer than the last."""
        before = self._arrival
        sent_bytes = distance(before.sent_bytes, arrival.sent_bytes)
        arrived_bytes = distance(before.arrived_bytes, arrival.arrived_bytes)
        sent_us = distance(before.sent_us, arrival.sent_us)
        arrived_us = distance(before.arrived_us, arrival.arrived_us)
        if -_OVERTAKEN_US < sent_us <= 0:
            return False
        is_timely = 0 <= sent_us <= _LONGEST_GAP_US and 0 <= arrived_us <= _LONGEST_GAP_US
        if sent_bytes < 0 or arrived_bytes < 0 or not is_timely:
            raise RestartedError
        marks = (arrival.marks - before.marks) & 0xFFFF
        step = Span(
            sent_us / 1e6, (arrived_us or 1) / 1e6, 8 * sent_bytes, 8 * arrived_bytes, marks
        )
        self._was_down = not self._was_down and self._is_outage(step)
        if self._was_down:
            step = Span(self.step_s, self.step_s + step.growth_s, 0, 0, 0)
        self._arrival, self.step = arrival, step
        self.total = self.total.plus(step)
        self._totals.appendleft(self.total)
        self._follow_times(arrival.rtt_units * RTT_UNIT_S, step.sending_s)
        if self.queue_s > step.arriving_s:  # this FCP was queued before the last one left
            kept = math.exp(-step.arriving_s / _BACKLOGGED_S)
            self._backlogged_bits = kept * self._backlogged_bits + step.arrived_bits
            self._backlogged_s = kept * self._backlogged_s + step.arriving_s
        return True

    def rebase(self, queue_s: float) -> None:
        """Take this much of what seemed to be a queue for part of the path."""
        self._least_delay_s += queue_s

    def queues_s(self, count: int) -> list[float]:
        """How long each of the last few FCPs waited."""
        return [each.growth_s - self._least_delay_s for each in islice(self._totals, count)]

    def recent(self, least_s: float, least_bits: float, most_s: float = 0.5) -> Span:
        """The shortest span up to now that is this long, and has this much or lasts `most_s`."""
        for earlier in self._totals:
            arriving_s = self.total.arriving_s - earlier.arriving_s
            sent_bits = self.total.sent_bits - earlier.sent_bits
            if arriving_s >= least_s and (sent_bits >= least_bits or arriving_s >= most_s):
                break
        return self.total.since(earlier)

    def _is_outage(self, step: Span) -> bool:
        """A link that was down lost nearly everything, and queued nothing. That is no rate."""
        if step.sending_s < _OUTAGE_STEPS * self.step_s or step.loss < _OUTAGE_LOSS:
            return False
        frame_s = 8 * MAX_FRAME_BYTES * step.sending_s / step.sent_bits
        return -self.step_s < step.growth_s < 2 * frame_s + 0.005

    def _follow_times(self, rtt_s: float, elapsed_s: float) -> None:
        # Lost FCPs must not lengthen the step, but a longer period does.
        step_s = self.step_s
        self.step_s = min(elapsed_s, 0.98 * step_s + 0.02 * min(elapsed_s, 2 * step_s))
        if rtt_s:
            self.rtt_s = self._least_rtt_s = min(rtt_s, self._least_rtt_s + _RTT_DRIFT * elapsed_s)
        delay_s = self.total.growth_s
        self.undershoot_s = max(0.0, self._least_delay_s - delay_s)
        self._least_delay_s = min(delay_s, self._least_delay_s + DRIFT * elapsed_s)
        queue_s = delay_s - self._least_delay_s
        change_s, self.queue_s = min(abs(queue_s - self.queue_s), _MOST_JITTER_S), queue_s
        self.jitter_s += min(1, elapsed_s / _MEAN_JITTER_S) * (change_s - self.jitter_s)
        self.mean_queue_s += min(1, elapsed_s / _MEAN_QUEUE_S) * (queue_s - self.mean_queue_s)
