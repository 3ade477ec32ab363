"""A floor under the rate while TCP keeps the queue full, where going by delay would starve."""

import math
from typing import Final

from weircast.paths.drains import Drain
from weircast.paths.history import FRAME_BITS, NOISE_S, History
from weircast.paths.limit import LEAST_BPS

_OWN_FRAMES: Final = 1.9
"""Without a queue, an FCP still waits behind a frame on each of a few links."""
_HALVING_LOSS: Final = 0.015
"""The loss that halves that allowance, down to one frame. A full queue may hold only three."""
_ONCE_SUSPECTED: Final = 0.6
"""Of that allowance, since TCP that is still there may just have backed off."""
_LEFT: Final = 0.5
"""A queue has stayed if this part of it is left, and it moved within these paces."""
_FALLING_PACE: Final = 0.38
"""Well under 1, as a session that came late sees too little of the queue to drain its part."""
_RISING_PACE: Final = 1.0
"""One that rose faster met a link that was slowing, or a session that was starting."""
_MOST_UNEVEN_S: Final = 0.006
"""With more jitter a queue may stay by chance, so it must not have emptied since the last drain."""
_DRAINS_TO_FORGET: Final = 2
_MOST_DRAINS_TO_FORGET: Final = 5
"""After one drain that failed, and after several. One may succeed just as TCP backs off."""
_DOUBT: Final = 0.75
"""A drain that clears a queue leaves this part of the claim: other sessions may have come."""
_AFTER_SLOWING: Final = 0.1
"""Of the best rate. With no claim at all, any queue would pass for one frame's wait."""

_FIRST_SHARE: Final = 0.6
"""Of the claim, unless loss soon shows that TCP would get less."""
_LEAST_SHARE: Final = 0.305
"""Of the claim, since a short queue can drop paced packets more than TCP's."""
_OF_TCP: Final = 0.9
"""Of TCP's rate. A window gains the rest whenever the queue falls."""
_MOST_GAIN: Final = 1.6
"""The most that it gains so, or it would overflow the queue that a drain has just emptied."""
_GROWTH_PER_S: Final = 0.3
"""Beyond Reno's frame in each round trip, which is too slow to keep up with CUBIC."""
_MOST_QUEUES: Final = 1.25
"""Until a loss, it grows only to this times the queue that it found.

A host's own TCP, or one that its receiver limits, keeps a fixed queue and never overflows it.
"""
_EVENTS: Final = 3.5
"""How many loss events are remembered. On a long path, more would take minutes."""
_PRIOR_EVENTS: Final = 0.07
"""Few, so that until its first loss the window grows as TCP's does."""
_TIMEOUT_S: Final = 0.09
"""Under half of Linux's least, since it recovers most losses without one."""


def tcp_bps(rtt_s: float, p: float) -> float:
    """At a loss event rate of `p`: Reno's by RFC 5348, or CUBIC's by RFC 9438 if that is more."""
    timeouts_s = 12 * _TIMEOUT_S * math.sqrt(3 * p / 8) * p * (1 + 32 * p * p)
    reno_pps = 1 / (rtt_s * math.sqrt(2 * p / 3) + timeouts_s)
    cubic_pps = 1.054 * math.pow(rtt_s / p, 0.75) / rtt_s
    return FRAME_BITS * max(reno_pps, cubic_pps)


class TcpShare:
    def __init__(self, history: History, packet_bits: int) -> None:
        self.floor_bps = 0.0
        self._history = history
        self._packet_bits = packet_bits
        self._best_bps = LEAST_BPS
        """The most that has been delivered, which the link can carry at least."""
        self._claim_bps = LEAST_BPS
        """The part of that which the session would still have, but for TCP."""
        self._drains_to_forget = 0
        self._was_certain = False
        self._drains_cost = 0.0
        self._window_bits = self._events = self._sent_bits = 0.0
        self._event_at = -math.inf
        self._rivals_queue_s = 0.0

    @property
    def is_suspected(self) -> bool:
        return self._drains_to_forget > 0

    @property
    def is_certain(self) -> bool:
        return self._drains_to_forget > _DRAINS_TO_FORGET

    @property
    def frame_wait_s(self) -> float:
        """The most that one frame can hold up an FCP."""
        return FRAME_BITS / self._claim_bps + NOISE_S

    @property
    def own_wait_s(self) -> float:
        return _OWN_FRAMES * FRAME_BITS / self._claim_bps + NOISE_S

    def judge(self, drain: Drain, loss: float, uneven_s: float) -> None:
        stayed = not drain.was_upset and self._has_stayed(drain, loss, uneven_s)
        drains = self._drains_to_forget + (_DRAINS_TO_FORGET if stayed else -1)
        self._drains_to_forget = min(max(0, drains), _MOST_DRAINS_TO_FORGET)
        self._drains_cost = drain.cost
        if stayed:
            self._claim_bps = min(self._best_bps, self._claim_bps / _DOUBT)
        elif drain.was_upset or drain.queue_before_s > self.own_wait_s:
            self._claim_bps *= _DOUBT
            self._window_bits *= _DOUBT

    def _has_stayed(self, drain: Drain, loss: float, uneven_s: float) -> bool:
        least_s = max(FRAME_BITS / self._claim_bps, self.own_wait_s / (1 + loss / _HALVING_LOSS))
        least_s *= _ONCE_SUSPECTED if self.is_suspected else 1.0
        if uneven_s > _MOST_UNEVEN_S:
            return drain.shortest_queue_s > least_s
        is_left = drain.queue_after_s > max(least_s, _LEFT * drain.queue_before_s)
        return is_left and -_RISING_PACE < drain.pace < _FALLING_PACE

    def forget(self) -> None:
        """The link has slowed, so what it delivered before is little guide."""
        self._claim_bps = min(self._claim_bps, _AFTER_SLOWING * self._best_bps)
        self._window_bits = 0.0
        if not self.is_certain:
            self._drains_to_forget = 0

    def update(self, delivered_bps: float) -> None:
        history = self._history
        self._best_bps = max(self._best_bps, delivered_bps)
        self._claim_bps = max(self._claim_bps, delivered_bps)
        self._was_certain = self.is_certain or (self._was_certain and self.is_suspected)
        if not self.is_suspected:
            self.floor_bps = self._window_bits = self._events = self._sent_bits = 0.0
            self._rivals_queue_s = 0.0
            return
        rtt_s = max(history.rtt_s + history.mean_queue_s, NOISE_S)
        wanted_bits = self._wanted_window_bits(rtt_s)
        least_bps = _LEAST_SHARE * self._claim_bps / (1 - self._drains_cost)
        most_bps = _OF_TCP * tcp_bps(rtt_s, self._loss_event_rate(rtt_s))
        self._window_bits = max(least_bps * rtt_s, min(wanted_bits, most_bps * rtt_s))
        # As a window, it slows at once when the queue grows.
        rate_bps = self._window_bits / max(history.rtt_s + history.queue_s, rtt_s / _MOST_GAIN)
        self.floor_bps = max(least_bps, rate_bps)

    def _wanted_window_bits(self, rtt_s: float) -> float:
        history, window_bits = self._history, self._window_bits
        if not self._was_certain:
            self._rivals_queue_s = max(self._rivals_queue_s, history.mean_queue_s)
            return max(window_bits, _FIRST_SHARE * self._claim_bps * rtt_s)
        has_room = max(history.queue_s, history.mean_queue_s) < _MOST_QUEUES * self._rivals_queue_s
        if not (self.is_certain and (self._events or has_room)):
            return window_bits
        growth_bps = FRAME_BITS / rtt_s + _GROWTH_PER_S * window_bits
        return window_bits + growth_bps * history.step.sending_s

    def _loss_event_rate(self, rtt_s: float) -> float:
        history, step = self._history, self._history.step
        self._sent_bits += step.sent_bits
        if step.lost_bits > self._packet_bits / 2 and history.now - self._event_at > rtt_s:
            kept, self._event_at = 1 - 1 / _EVENTS, history.now
            self._events, self._sent_bits = kept * self._events + 1, kept * self._sent_bits
        return min(1.0, (self._events + _PRIOR_EVENTS) / (self._sent_bits / FRAME_BITS + 1))
