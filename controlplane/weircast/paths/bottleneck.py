"""A congested path's limit: the law's rate or TCP's, under safety's ceiling and the drains'."""

import math
from typing import Final

from weircast.paths.drains import Drain, Drains
from weircast.paths.history import FRAME_BITS, NOISE_S, History, weight
from weircast.paths.law import Law, Measured
from weircast.paths.limit import LEAST_BPS
from weircast.paths.overtaking import Overtaking
from weircast.paths.rivals import Rivals
from weircast.paths.safety import Safety
from weircast.paths.tcp_share import TcpShare

_BUSY_FRAMES: Final = 1.2
"""A queue that stands at over so many of a session's frames is not just its own last one."""
_MARK_MEMORY_S: Final = 1.0
"""RED drops by its average, which lingers after the queue has gone."""
_RADIO_S: Final = 0.003
"""The jitter from which a link is taken to stall and then catch up."""
_BETWEEN_STALLS: Final = 1.2
"""Such a link must be offered more than its mean rate, to make up for its stalls."""
_OUTRUN: Final = 0.45
_OUTRUN_FRAMES: Final = 4
"""A radio whose queue grows at this pace, and by so many frames more, has slowed."""
_RADIO_MEMORY_S: Final = 3.0
_MOSTLY: Final = 0.6
"""It must have been uneven for most of that time, since TCP's start looks the same for a moment."""
_FOR_ALARM: Final = 0.05
_PER_LOSS: Final = 5.0
"""A drain is deeper by the first just after an alarm, and by the second times a queue's loss."""
_MOST_TRIALS: Final = 3
"""Loss on a path that has never queued starts a drain at once. One can miss a run of losses."""
_UNUSED: Final = 1.8
_UNUSED_S: Final = 3.0
"""A limit that stays so many times the delivered rate for this and ten loops is lifted."""


class Bottleneck:
    def __init__(
        self, history: History, safety: Safety, overtaking: Overtaking, packet_bits: int
    ) -> None:
        self.drains = Drains(history)
        self._history = history
        self._safety = safety
        self._overtaking = overtaking
        self._packet_bits = packet_bits
        self._law = Law(history, packet_bits)
        self._rivals = Rivals()
        self._share: TcpShare | None = None
        self._drains_cost = 0.0
        self._used_at = history.now
        self._marked_at = -math.inf
        self._has_queued = False
        self._trials = 0
        self._uneven_part = 0.0
        safety.follow(safety.delivered_bps(history.steady()), busy=True)

    @property
    def is_unused(self) -> bool:
        unused_s = self._history.now - self._used_at
        return unused_s > _UNUSED_S + 10 * self._history.loop_s and not self._safety.needs_drains

    def limit_bps(self, drained: Drain | None, now: float, *, alarm: bool) -> float:
        history, safety, law = self._history, self._safety, self._law
        delivered_bps = safety.delivered_bps(history.steady())
        floor_bps = self._floor_bps(delivered_bps)
        queued = self._is_queued()
        measured = self._measure(queued=queued)
        busy = (
            history.standing_s + measured.backlog_s > _BUSY_FRAMES * measured.frame_s + 2 * NOISE_S
        )
        self._has_queued |= busy or bool(history.step.marks or measured.radio_bps)
        safety.follow(delivered_bps, busy=busy)
        if alarm:
            radio_bps = measured.radio_bps
            safety.hold(_BETWEEN_STALLS * radio_bps, queued=queued or radio_bps > 0)
            law.reset_gain()
        if drained:
            self._learn(drained, measured)
        self._follow_radio(measured)
        if not self.drains.is_showing:
            self._follow_law(measured)
        law.hold_to(safety.ceiling_bps)
        drain_bps = self._drain_bps(now, measured, blind=alarm and not queued)
        return min(max(law.rate_bps, floor_bps), safety.ceiling_bps, drain_bps)

    def _floor_bps(self, delivered_bps: float) -> float:
        self._rivals.follow(delivered_bps)
        # A queue for each flow needs no floor, since it keeps the session's share itself.
        if self._overtaking.is_queued or not self._rivals.is_suspected:
            self._share = None
            return 0.0
        self._share = self._share or TcpShare(self._history, self._rivals, self._packet_bits)
        return self._share.floor_bps(self._drains_cost)

    def _follow_law(self, measured: Measured) -> None:
        history, law = self._history, self._law
        lossy = history.now - self._safety.alarm_at <= history.loop_s
        law.update(measured, beside_tcp=self._rivals.is_suspected, lossy=lossy)
        if law.rate_bps < _UNUSED * measured.rate_bps or not law.has_room:
            self._used_at = history.now

    def _follow_radio(self, measured: Measured) -> None:
        history, is_uneven = self._history, measured.radio_bps > 0
        part = weight(history.step.sending_s, _RADIO_MEMORY_S)
        self._uneven_part += part * (float(is_uneven) - self._uneven_part)
        outrun = _OUTRUN + _OUTRUN_FRAMES * measured.frame_s / history.loop_s
        if is_uneven and self._uneven_part > _MOSTLY and measured.growth > outrun:
            self._rivals.forget()
            if self._share:
                self._share.shrink(0.0)

    def _drain_bps(self, now: float, measured: Measured, *, blind: bool) -> float:
        """`blind`: the alarm has just rung, and no queue explains it."""
        at_once = blind and not (self._has_queued or self.drains.is_under_way)
        at_once &= self._trials < _MOST_TRIALS
        self._trials += at_once
        was_alarmed = self._history.now - self._safety.alarm_at < 1
        deeper = _PER_LOSS * self._law.loss + _FOR_ALARM * was_alarmed
        return self.drains.limit_bps(now, measured.radio_bps, deeper, at_once=at_once)

    def _is_queued(self) -> bool:
        """Whether a loss in the latest step may have been a queue's."""
        history = self._history
        if history.step.marks:
            self._marked_at = history.now
        is_marked = history.now - self._marked_at < _MARK_MEMORY_S
        has_waited = max(history.queue_s, history.queue_before_s) > self._rivals.frame_wait_s
        return is_marked or has_waited or self._overtaking.is_queued

    def _measure(self, *, queued: bool) -> Measured:
        """Loss without a queue is left to safety, or it would wear the law's rate away."""
        history, safety, step = self._history, self._safety, self._history.step
        loop = history.last_loop()
        sent_bps = max(LEAST_BPS, loop.sent_bits / loop.arriving_s)
        rate_bps = safety.delivered_bps(loop) if queued else sent_bps
        dropped_bits = step.lost_bits - safety.random_loss * step.sent_bits if queued else 0.0
        uneven_s = max(0.0, history.jitter_s - FRAME_BITS / rate_bps / 2)
        return Measured(
            rate_bps,
            (loop.sent_bits + self._packet_bits) / loop.sending_s,
            loop.growth_s / loop.sending_s,
            dropped_bits / self._packet_bits,
            uneven_s,
            history.backlogged_bps if uneven_s > _RADIO_S else 0.0,
            self._overtaking.backlog_bits / rate_bps,
        )

    def _learn(self, drain: Drain, measured: Measured) -> None:
        rivals = self._rivals
        was_empty = drain.longest_queue_s < rivals.own_wait_s and not drain.span.marks
        kept = rivals.judge(drain, self._law.loss, measured.uneven_s)
        if self._share:
            self._share.shrink(kept)
        self._drains_cost = drain.cost
        if drain.was_upset:
            return
        self._law.calibrate(drain.standing_after_s, measured)
        if rivals.is_certain:
            self._safety.random_loss = 0.0
        elif self._overtaking.has_queued(drain.length_s):
            self._safety.random_loss /= 2
        elif was_empty and not rivals.is_suspected:
            self._safety.learn(drain)
