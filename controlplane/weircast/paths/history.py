"""A path's recent FCPs, and what they show of its delays and rates."""

import math
from typing import Final

from weircast.packets.limits import MAX_FRAME_BYTES
from weircast.packets.stamps import RTT_UNIT_S, Arrival
from weircast.packets.wrapping import distance
from weircast.paths.spans import RecentSteps, Span

FRAME_BITS: Final = 8 * 1500
"""Queues are judged in full frames, or a session with small packets would yield to all others."""
NOISE_S: Final = 0.0006
"""How much a wait may be misread by, through the timers of the two ends."""
_BASE_MEMORY_S: Final = 6.0
"""The least delay is that of the last one or two such spells, which hold several drains."""
_RTT_DRIFT: Final = 2e-3
"""The least round trip is forgotten at this rate, so that a longer route is followed."""
_RETURN_MEMORY_S: Final = 0.25
"""A queue on the way back is followed this closely, since it makes every answer late."""
_RETURN_GROWTH: Final = 0.5
"""The most that it grows in a second. Just after a stall, the round trip still shows that."""
_LEAST_LOOP_S: Final = 0.08
"""On a short path, a law that acted faster would answer each packet's own wait."""
_OVERTAKEN_US: Final = 1_000_000
_LONGEST_GAP_US: Final = 60_000_000
"""An FCP from further back or ahead than these is from a parent that has restarted."""
_OUTAGE_STEPS: Final = 4
_OUTAGE_LOSS: Final = 0.6
"""A gap of so many steps that lost this much may have been a link that was down."""
_LEAST_FRAMES: Final = 6
"""A rate from fewer would be mostly the luck of where a frame fell."""
_STEADY_S: Final = 0.5
"""The span of a mean that must not follow each swing."""
_JITTER_PER_BEND: Final = 0.75
"""For a radio's stalls, a change of delay is about this part of a change of its growth."""
_MOST_JITTER_S: Final = 0.05
"""One long stall must not pass for a link that is always uneven."""
_BACKLOGGED_S: Final = 1.4
"""A radio's rate holds for about this long."""


def weight(elapsed_s: float, memory_s: float) -> float:
    """Of the latest sample, in a moving mean."""
    return elapsed_s / (elapsed_s + memory_s)


class RestartedError(Exception):
    """A counter or a clock at one end of the path began again."""


class History:
    """Only differences of the two ends' clocks and counters matter, so they need not agree."""

    def __init__(self, first: Arrival, rtt_s: float, step_s: float) -> None:
        """`rtt_s` and `step_s` stand in until they have been measured."""
        self.total = self.step = Span(0.0, 0.0, 0, 0, 0)
        """Since the first FCP, and since the one before the latest."""
        self.rtt_s = rtt_s
        """Without the path's own queue."""
        self.step_s = step_s
        """The usual time between FCPs."""
        self.queue_s = self.mean_queue_s = self.jitter_s = 0.0
        self.queue_before_s = 0.0
        """How long the FCP before the latest waited."""
        self.least_queue_s = 0.0
        """Of the last three."""
        self._backlogged_bits = self._backlogged_s = 0.0
        self._arrival = first
        self._was_down = False
        self._least_delay_s = self._earlier_least_s = self._spell_at = self._growth_s = 0.0
        self._least_rtt_s, self._return_queue_s = math.inf, 0.0
        self._kept: Final = RecentSteps()

    @property
    def now(self) -> float:
        """When the latest FCP was sent."""
        return self.total.sending_s

    @property
    def loop_s(self) -> float:
        """How long a new rate takes to show, if the path has no queue."""
        return max(_LEAST_LOOP_S, self.rtt_s + 0.7 * self.step_s)

    @property
    def base_s(self) -> float:
        """The delay that is taken for no queue, counted from the first FCP's."""
        return min(self._least_delay_s, self._earlier_least_s)

    @property
    def standing_s(self) -> float:
        """The queue that two FCPs in a row met. One alone may just have waited behind a frame."""
        return min(self.queue_s, self.queue_before_s)

    @property
    def recent_queue_s(self) -> float:
        """The latest FCP's wait, unless that was a lucky one."""
        return max(self.queue_s, self.mean_queue_s)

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
        self._follow_queue(step)
        self._follow_times(arrival.rtt_units * RTT_UNIT_S, step.sending_s)
        if self.queue_s > step.arriving_s:  # this FCP was queued before the last one left
            kept = math.exp(-step.arriving_s / _BACKLOGGED_S)
            self._backlogged_bits = kept * self._backlogged_bits + step.arrived_bits
            self._backlogged_s = kept * self._backlogged_s + step.arriving_s
        return True

    def keep_step(self) -> None:
        """Let the latest step count in the rates."""
        self._kept.add(self.step)

    def last_loop(self) -> Span:
        return self._kept.shortest(self.loop_s, _LEAST_FRAMES * FRAME_BITS, _STEADY_S)

    def steady(self) -> Span:
        return self._kept.shortest(max(_STEADY_S, self.loop_s), 0, _STEADY_S)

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
            self._least_rtt_s = min(rtt_s, self._least_rtt_s + _RTT_DRIFT * elapsed_s)
            change_s = rtt_s - self._least_rtt_s - self.queue_s - self._return_queue_s
            change_s *= weight(elapsed_s, _RETURN_MEMORY_S)
            self._return_queue_s += min(change_s, _RETURN_GROWTH * elapsed_s)
            self.rtt_s = self._least_rtt_s + max(0.0, self._return_queue_s)

    def _follow_queue(self, step: Span) -> None:
        delay_s = self.total.growth_s
        if self.now - self._spell_at > _BASE_MEMORY_S:
            self._earlier_least_s, self._least_delay_s = self._least_delay_s, delay_s
            self._spell_at = self.now
        self._least_delay_s = min(self._least_delay_s, delay_s)
        self.least_queue_s = min(delay_s - self.base_s, self.standing_s)
        self.queue_s, self.queue_before_s = delay_s - self.base_s, self.queue_s
        part = weight(step.sending_s, _STEADY_S)
        # A queue that grows or falls steadily has no jitter.
        bend_s, self._growth_s = abs(step.growth_s - self._growth_s), step.growth_s
        self.jitter_s += part * (min(_JITTER_PER_BEND * bend_s, _MOST_JITTER_S) - self.jitter_s)
        self.mean_queue_s += part * (self.queue_s - self.mean_queue_s)
