"""Works out, at a child, what the path from its parent can carry. docs/learning.md explains it."""

import math

from weircast.packets.stamps import Arrival
from weircast.paths.history import NOISE_S, History, RestartedError
from weircast.paths.limit import LEAST_BPS, step_of
from weircast.paths.losses import Losses, Trial
from weircast.paths.rivals import Rivals

_FRAME_BITS = 8 * 1500
"""Queues are judged in full frames, or a session with small packets would yield to all others."""
_ONSET_S = 0.005
"""With two frames, the wait that three FCPs in a row must have had for a path to get a limit."""
_FLOODED_S = 0.1
_PATIENCE_WITHOUT_QUEUE = 3.0
_WINDOW_S, _WINDOW_FRAMES = 0.06, 4

_TARGET_S, _TARGET_FRAMES = 0.003, 2
"""The queue to keep. Its part in frames gives sessions in one queue equal rates."""
_MOST_FRAMES_S = 0.04
_JITTER_COVER = 1.3
"""An uneven link needs more queue to stay busy: this times its jitter."""
_UNEVEN_S = 0.004
_LEAST_ROOM, _ROOM_PER_S = 0.1, 0.05
_SETTLING_LOOPS, _SETTLING_QUEUES = 1.5, 1.3
_LEAST_GAIN, _MOST_GAIN = 0.25, 1.5
_DRAIN_EVERY_S, _FALLING = 8.0, 0.6
_DRAIN_TARGETS, _DRAIN_LOOPS = 2.5, 3
_LEAST_GROWTH, _MOST_GROWTH = 0.01, 0.5

_TRIAL_RATE = 0.92
_RIVAL_FRAMES = 1.5
_PROOF_S = 15.0
_UNUSED, _UNUSED_S = 1.8, 3.0


class Estimator:
    """The limit is infinite until the path shows congestion, and again once it goes unused."""

    def __init__(self, packet_bytes: int, rtt_s: float, period_s: float) -> None:
        self.limit_bps = math.inf
        self._packet_bits = 8 * packet_bytes
        self._guesses_s = rtt_s, step_of(period_s)
        self._path: _Path | None = None

    def observe(self, arrival: Arrival) -> None:
        try:
            if self._path:
                self.limit_bps = self._path.observe(arrival) or self.limit_bps
                return
        except RestartedError:
            pass
        self._path = _Path(History(arrival, *self._guesses_s), self._packet_bits)


class _Path:
    def __init__(self, history: History, packet_bits: int) -> None:
        self._history = history
        self._packet_bits = packet_bits
        self._losses = Losses(packet_bits)
        self._alarm_at = self._dropped_at = -math.inf
        self._proven_bps, self._proven_at = math.inf, -math.inf
        """What was delivered when a queue last showed that the link was busy."""
        self._release()

    def observe(self, arrival: Arrival) -> float | None:
        """The new limit, or None for an FCP that was seen before."""
        history = self._history
        if not history.add(arrival):
            return None
        alarm = self._is_alarmed()
        if self._capacity_bps == math.inf and not (alarm or self._is_queueing()):
            return math.inf
        before_bps = self._capacity_bps
        busy, lossy = self._measure(alarm=alarm)
        if self._trial:
            self._trial.follow(history)
        crowded = self._is_crowded()
        self._follow_trial(before_bps, alarm=alarm)
        if self._capacity_bps == math.inf:
            return math.inf
        limit_bps = self._by_delay(busy=busy, lossy=lossy)
        return max(LEAST_BPS, self._beside_rivals(limit_bps, alarm=alarm, crowded=crowded))

    def _release(self) -> None:
        self._capacity_bps = math.inf
        self._rivals = Rivals(self._history, _FRAME_BITS)
        self._trial: Trial | None = None
        self._room = 1.0
        """The part of the usual target that fits without loss."""
        self._idle_loops = 0.0
        self._used_at = self._history.now
        self._drains_at = self._history.now + _DRAIN_EVERY_S

    @property
    def _is_proven(self) -> bool:
        return self._history.now - self._proven_at < _PROOF_S

    @property
    def _unevenness_s(self) -> float:
        """The jitter that neither packets' own length nor a rival explains."""
        return 0 if self._rivals.share else max(0.0, self._history.jitter_s - self._frame_s / 2)

    def _is_alarmed(self) -> bool:
        history, losses = self._history, self._losses
        is_suspect = self._capacity_bps < math.inf or history.queue_s > _ONSET_S
        patience = 1 if is_suspect else _PATIENCE_WITHOUT_QUEUE
        return losses.is_excessive(history.step, patience) or (
            self._is_proven
            and losses.is_telling(history.step)
            and max(history.queues_s(2)) > 1.2 * _FRAME_BITS / self._proven_bps
        )

    def _is_queueing(self) -> bool:
        history, step = self._history, self._history.step
        if history.queue_s < _ONSET_S:
            return False
        is_flooded = step.growth_s > max(_FLOODED_S, 2 * history.step_s)
        if is_flooded and step.arrived_bits > _WINDOW_FRAMES * _FRAME_BITS:
            return True
        window = history.recent(_WINDOW_S, _WINDOW_FRAMES * _FRAME_BITS)
        frame_s = _FRAME_BITS / self._losses.delivered_bps(window)
        return min(history.queues_s(3)) > _ONSET_S + 2 * frame_s

    def _measure(self, *, alarm: bool) -> tuple[bool, bool]:
        """Returns whether the link is busy beyond doubt, and whether it is losing too much."""
        history, packet_bits, queue_s = self._history, self._packet_bits, self._history.queue_s
        window = history.recent(_WINDOW_S, _WINDOW_FRAMES * _FRAME_BITS)
        if alarm:
            self._alarm_at = history.now
        lossy = history.now - self._alarm_at < window.sending_s
        rate_bps = self._losses.delivered_bps(window, 0 if lossy else packet_bits)
        if self._capacity_bps == math.inf:
            self._capacity_bps = rate_bps
        # RED goes on dropping long after its queue has emptied, while the link is as fast as ever.
        is_emptied = lossy and queue_s < 2 * _FRAME_BITS / self._capacity_bps
        self._frame_s = frame_s = _FRAME_BITS / max(rate_bps, is_emptied * self._capacity_bps)
        self._window_s = window.arriving_s
        self._set_target(rate_bps)
        stands = min(history.queues_s(2)) > 1.2 * frame_s
        if queue_s > 2 * self._target_s + frame_s or (lossy and stands):
            latest = history.recent(1.5 * history.step_s, 2 * _FRAME_BITS)
            if latest.arrived_bits:
                rate_bps = min(rate_bps, self._losses.delivered_bps(latest))
        self._delivered_bps = rate_bps
        overflows = window.lost_bits > 20 * packet_bits and queue_s > 1.2 * frame_s + 0.001
        busy = stands or overflows or queue_s > 3 * frame_s + 0.002
        if busy:
            self._losses.doubt(history.step.sending_s)
            if history.now - self._proven_at < 1:  # a run of losses must not lower it at once
                fading = math.exp(-history.step.sending_s / (3 * history.loop_s))
                rate_bps = max(rate_bps, fading * self._proven_bps)
            self._proven_bps, self._proven_at = rate_bps, history.now
        return busy, lossy

    def _set_target(self, rate_bps: float) -> None:
        history = self._history
        # A rival's deep queue must not pass for this session's own few packets at a tiny rate.
        most_s = 1.5 * _FRAME_BITS / max(self._rivals.standing_bps, rate_bps)
        frames_s = min(_TARGET_FRAMES * self._frame_s, max(_MOST_FRAMES_S, most_s))
        self._room = min(1.0, self._room + _ROOM_PER_S * history.step.sending_s)
        self._target_s = self._room * (_TARGET_S + frames_s + _JITTER_COVER * self._unevenness_s)

    def _is_crowded(self) -> bool:
        """Whether a queue that cannot be this session's own is losing its packets."""
        history = self._history
        span = self._trial.span if self._trial and self._is_proven else None
        if span is None or span.sending_s < 2 * history.loop_s:
            return False
        loses_some = 0 < span.lost_bits < 0.3 * span.sent_bits + 2 * self._packet_bits
        grows_slowly = 0 < span.growth_s < 0.15 * span.sending_s
        link_bps = max(self._proven_bps, self._rivals.link_bps)
        rivals_s = _RIVAL_FRAMES * _FRAME_BITS / link_bps + NOISE_S
        keeps_up = self._delivered_bps > 0.7 * self._proven_bps  # or the link has slowed
        return loses_some and grows_slowly and keeps_up and history.queue_s > rivals_s

    def _follow_trial(self, before_bps: float, *, alarm: bool) -> None:
        """Loss with little queue is random, or from a shallow queue or a policer. A trial tells."""
        history, packet_bits, trial = self._history, self._packet_bits, self._trial
        if trial and (span := trial.span):
            is_worse = span.loss > max(0.3, 1.5 * trial.loss_before)
            if is_worse and span.lost_bits > 15 * packet_bits and alarm and not self._is_proven:
                self._trial = None
            elif self._losses.is_long_enough(span):
                self._trial = None
                met_no_queue = trial.met_no_queue(_FRAME_BITS, at_link_rate=self._is_proven)
                is_random = met_no_queue and not span.marks and self._losses.learn(span)
                if is_random and not self._is_proven:
                    self._capacity_bps, self._room = trial.capacity_before_bps, 1.0
                return
        frame_s = min(self._frame_s, _FRAME_BITS / self._proven_bps if self._is_proven else 1)
        is_shallow = max(history.queues_s(3)) < 2 * _TARGET_S + (2 * _TARGET_FRAMES + 1) * frame_s
        if alarm and is_shallow and not self._trial:
            span = history.recent(_WINDOW_S, 80 * _FRAME_BITS, most_s=1)
            # The span may hold a time when little was sent, which says nothing of the path.
            window = history.recent(_WINDOW_S, 20 * _FRAME_BITS)
            sent_bps = max(each.sent_bits / each.arriving_s for each in (span, window))
            arrived_bps = max(LEAST_BPS, (1 - span.loss) * sent_bps)
            self._capacity_bps = self._proven_bps if self._is_proven else arrived_bps
            self._capacity_bps = max(self._capacity_bps, span.arrived_bits / span.arriving_s)
            self._room = max(_LEAST_ROOM, self._room / 2)
            begins_at = history.now + 1.5 * history.loop_s + history.queue_s
            self._trial = Trial(_TRIAL_RATE * self._capacity_bps, span.loss, before_bps, begins_at)

    def _by_delay(self, *, busy: bool, lossy: bool) -> float:
        """What the link delivers, and a step toward the target queue."""
        history, target_s, queue_s = self._history, self._target_s, self._history.queue_s
        settling_s = _SETTLING_LOOPS * (history.loop_s + self._window_s / 2)
        settling_s += _SETTLING_QUEUES * queue_s
        queued = busy or (not lossy and queue_s > max(target_s / 2, self._frame_s))
        if queued:
            self._capacity_bps, self._idle_loops = self._delivered_bps, 0.0
        elif self._trial or lossy or history.undershoot_s > self._frame_s / 2:
            self._idle_loops = 0.0
        else:
            self._grow(max(_LEAST_GROWTH, target_s / settling_s))
        if self._unevenness_s > _UNEVEN_S and queue_s < 2 * target_s and not lossy:
            # A radio stalls and then catches up, so once its queue is short the stall is over.
            self._capacity_bps = max(self._capacity_bps, history.backlogged_bps)
        gain = min(max(1 + (target_s - queue_s) / settling_s, _LEAST_GAIN), _MOST_GAIN)
        if self._trial:
            return min(self._trial.rate_bps, gain * self._capacity_bps if queued else math.inf)
        return min(gain, self._draining_gain()) * self._capacity_bps

    def _draining_gain(self) -> float:
        """Now and then the queue is emptied, or the delay without it would be forgotten."""
        history = self._history
        if self._idle_loops > 1:
            self._drains_at = history.now + _DRAIN_EVERY_S
        # Sessions that share a queue must do this together, so one joins in when it sees it fall.
        falls = history.queue_s < min(self._target_s, history.mean_queue_s) * _FALLING
        if falls and 0 < self._drains_at - history.now < 0.7 * _DRAIN_EVERY_S:
            self._drains_at = history.now
        if history.now < self._drains_at:
            return math.inf
        draining_s = _DRAIN_LOOPS * history.loop_s
        if history.now > self._drains_at + draining_s:
            self._drains_at = history.now + _DRAIN_EVERY_S
        return max(0.5, 1 - (_DRAIN_TARGETS * self._target_s + _TARGET_S) / draining_s)

    def _grow(self, first_growth: float) -> None:
        """With no queue the link has room, and the longer that lasts, the more it may have."""
        loop_s = self._history.loop_s
        loops = min(1.0, self._history.step.sending_s / loop_s)
        self._idle_loops += loops
        growth = min(_MOST_GROWTH, first_growth * math.exp2(min(20, self._idle_loops - 2)))
        if self._capacity_bps < 2 * (self._delivered_bps + _FRAME_BITS / loop_s):
            self._capacity_bps *= (1 + growth) ** loops
        self._capacity_bps = max(self._capacity_bps, self._delivered_bps)

    def _beside_rivals(self, limit_bps: float, *, alarm: bool, crowded: bool) -> float:
        history, rivals = self._history, self._rivals
        span = history.recent(max(0.2, history.rtt_s), _WINDOW_FRAMES * _FRAME_BITS)
        delivered_bps = self._losses.delivered_bps(span)
        # Marks add to RED's drops, and would count its signals twice.
        if history.step.lost_bits > 0:
            self._dropped_at = history.now
        only_marks = history.now - self._dropped_at > 20 * history.loop_s
        lost = alarm and (only_marks or history.step.lost_bits > 0)
        lost = lost or self._losses.is_telling(history.step)
        rivals.update(span, delivered_bps, lost=lost, crowded=crowded)
        if rivals.share and rivals.are_present:
            self._capacity_bps = limit_bps = rivals.share.rate_bps
            self._trial = None
        elif rivals.share:
            limit_bps = max(limit_bps, rivals.share.rate_bps)
        if limit_bps < _UNUSED * delivered_bps or not self._idle_loops:
            self._used_at = history.now
        elif history.now - self._used_at > _UNUSED_S + 10 * history.loop_s:
            self._release()
            return math.inf
        return limit_bps
