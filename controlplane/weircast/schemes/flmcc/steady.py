"""The default rule, which is not the paper's: one window for all layers, and few changes.

A path is contested while it loses packets or keeps a queue, as it does beside TCP. The window then
sets the rate. Otherwise the receiver takes what is free, and leaves when a queue starts to grow.
"""

import math

from weircast.config.units import format_duration, rounded
from weircast.packets.wire import Data
from weircast.schemes.base import Subscribe
from weircast.schemes.flmcc.gaps import Gaps
from weircast.schemes.flmcc.gauge import Gauge, Step
from weircast.schemes.flmcc.joins import Joins
from weircast.schemes.flmcc.params import FlmccParams
from weircast.schemes.flmcc.rtt import RoundTrip
from weircast.schemes.flmcc.rule import Rule

MEMORY_S = 2.0
"""The time constant of the estimate."""
CAP = 1.3
"""No sample exceeds this many times what a join needs, so a quiet spell cannot delay a leave."""
EMPTY_S = 0.005
LEVEL_SLOPE = 0.03
"""A shorter queue counts as none, and one that changes more slowly as level."""
STANDING_S = 4.0
"""A queue this old that is not draining is kept by other traffic."""
CONTESTED_S = 6.0
"""How long a loss or a standing queue leaves the path contested."""
BACKLOG_PACKETS = 5
"""What a receiver may have in a growing queue. The fastest session gets there first, and yields."""
BEARABLE_LOSS = 0.12
BURST_PACKETS, BURST_S = 8, 0.05
"""Loss beyond the bearable is overload, once it is more than either burst."""
SETTLE_S = 0.5
"""The window ignores losses for this and a round trip after a leave, while the queue drains."""


class SteadyRule(Rule):
    def __init__(self, params: FlmccParams, rtt: RoundTrip) -> None:
        super().__init__(params, rtt)
        (self._window,) = self.windows
        self._gauge, self._joins = Gauge(), Joins()
        self._layers = 1
        self._mean_bps = self._sample_bps = self._window_rtt_s = 0.0
        self._excess_lost = 0.0
        self._queued_since = math.inf
        self._contested_until = self._event_ends = -math.inf
        self._leave_shows_at = self._join_shows_at = -math.inf

    @property
    def estimate_bps(self) -> float:
        return self._mean_bps

    def on_packet(self, packet: Data, gaps: Gaps, marked: bool, now: float) -> None:
        window, rtt_s, lost = self._window, self._rtt.smoothed_s, 0
        # A queue that TCP fills would otherwise cut the rate many times over, with no loss at all.
        window.stretch(rtt_s / (self._window_rtt_s or rtt_s))
        self._window_rtt_s = rtt_s
        if not window.is_paused(now):
            window.count_packets(1, rtt_s)
        gaps.add(packet.sequence, now)
        if gaps.is_loss:
            lost, past = gaps.give_up()
            if self._is_new_event(gaps.opened_at):
                window.on_loss(past, rtt_s, gaps.opened_at)
        if marked and self._is_new_event(now):
            window.on_loss(0, rtt_s, now)
        self._gauge.on_packet(self._rtt.queue_s, lost, now)
        self._joins.follow_source(packet, self.params.join_period)

    def on_silence(self, layer: int, now: float) -> None:
        if self._is_new_event(now):
            self._window.on_silence(self._rtt.smoothed_s, now)

    def choose(self, most: int, now: float) -> Subscribe | None:
        step = self._gauge.finished_step(self._rtt.smoothed_s)
        if step is None:
            return None
        self._watch_queue(step)
        self._estimate(step)
        if step.began < self._leave_shows_at:
            return None
        if leave := self._leave(step):
            self._settle(leave.layers, now)
            return leave
        if join := self._join(step, most):
            self._joins.on_join(now)
            self._join_shows_at = now + self._rtt.smoothed_s
        return join

    def hold(self, layers: int) -> None:
        self._layers = layers

    def _is_new_event(self, congested_at: float) -> bool:
        """Losses within a round trip are one event, whichever layers they strike."""
        self._contested_until = max(self._contested_until, congested_at + CONTESTED_S)
        if congested_at < self._event_ends:
            return False
        self._event_ends = congested_at + self._rtt.smoothed_s
        return True

    def _is_contested(self, now: float) -> bool:
        return now < self._contested_until

    def _watch_queue(self, step: Step) -> None:
        is_empty = step.queue_s < EMPTY_S
        self._queued_since = math.inf if is_empty else min(self._queued_since, step.began)
        if step.ended > self._queued_since + STANDING_S and step.slope > -LEVEL_SLOPE:
            self._contested_until = step.ended + CONTESTED_S

    def _estimate(self, step: Step) -> None:
        rtt_s, most_bps = self._rtt.smoothed_s, CAP * self.params.join_above_bps(self._layers - 1)
        if not self._is_contested(step.ended):
            # Growing by alpha a round, a window would leave a long path idle for minutes.
            self._window.restart_at(most_bps, rtt_s, step.ended)
            self._mean_bps = most_bps
        self._sample_bps = min(self._window.rate_bps(rtt_s), most_bps)
        weight = 1 - math.exp((step.began - step.ended) / MEMORY_S)
        self._mean_bps += weight * (self._sample_bps - self._mean_bps)

    def _leave(self, step: Step) -> Subscribe | None:
        params, layers = self.params, self._layers
        if layers == 1:
            return None
        sent_bps, bottom_bps = params.cumulative_bps(layers - 1), params.band_top_bps(layers - 2)
        packets_per_s = sent_bps / (8 * params.packet_size)
        fitting = min(layers - 1, params.layers_within(step.carried * sent_bps))
        is_backlogged = step.queue_s * packets_per_s > BACKLOG_PACKETS and step.slope > 0
        if is_backlogged and not self._is_contested(step.ended):
            queue = format_duration(rounded(step.queue_s, 2))
            return Subscribe(fitting, f"a queue of {queue} is growing")
        packets = step.received + step.lost
        self._excess_lost = max(0.0, self._excess_lost + step.lost - BEARABLE_LOSS * packets)
        if self._excess_lost > max(BURST_PACKETS, BURST_S * packets_per_s):
            return Subscribe(fitting, f"lost {step.lost} of {packets} packets")
        if max(self._mean_bps, self._sample_bps) < bottom_bps:
            # A leave in proportion to the rate is what brings sessions to equal shares.
            fair = params.layers_for(max(self._sample_bps, (1 - params.beta) * sent_bps))
            return self._because(min(fitting, fair), "below", bottom_bps)
        return None

    def _settle(self, layers: int, now: float) -> None:
        """What is queued or lost just after a leave tells of the layers that were left."""
        rtt_s = self._rtt.smoothed_s
        self._joins.on_leave(now)
        self._excess_lost, self._leave_shows_at = 0.0, now + rtt_s
        if self._is_contested(now):
            self._event_ends = self._leave_shows_at + SETTLE_S
            self._mean_bps = self.params.band_top_bps(layers - 1)
            self._window.restart_at(self._mean_bps, rtt_s, self._event_ends)

    def _join(self, step: Step, most: int) -> Subscribe | None:
        params, layers, now = self.params, self._layers, step.ended
        rate_bps, top_bps = min(self._mean_bps, self._sample_bps), params.join_above_bps(layers - 1)
        if layers >= most or rate_bps <= top_bps or not self._joins.is_open(now):
            return None
        if (step.began + now) / 2 < self._join_shows_at:
            return None
        fair = params.layers_within(rate_bps / params.damping)
        wanted = min(most, max(layers + 1, fair), layers + self._joins.stride)
        if self._is_contested(now):
            return self._because(wanted, "above", top_bps)
        if step.queue_s > EMPTY_S or step.slope > LEVEL_SLOPE:
            return None
        if not self._joins.has_left:  # the rate doubles, as in slow start
            doubled = params.layers_within(2 * params.band_top_bps(layers - 1))
            wanted = min(most, max(wanted, doubled))
        return Subscribe(wanted, "no queue and no loss")
