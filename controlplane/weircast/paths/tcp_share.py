"""A floor under the rate while TCP keeps the queue full, where going by delay would starve."""

import math
from typing import Final

from weircast.paths.drains import Outcome
from weircast.paths.history import FRAME_BITS, NOISE_S, History
from weircast.paths.limit import LEAST_BPS

_OWN_FRAMES: Final = 2.2
"""Without a queue, an FCP still waits behind a frame on each of a few links."""
_HALVING_LOSS: Final = 0.01
"""The loss that halves that allowance, down to one frame. A full queue may hold only three."""
_LEFT: Final = 0.6
"""A queue has stayed if this part of it is left, and it moved within these paces."""
_FALLING_PACE: Final = 0.3
"""Of the pace at which it falls if all its traffic drains."""
_RISING_PACE: Final = 1.0
"""One that rose faster met a link that was slowing, or a session that was starting."""
_MOST_UNEVEN_S: Final = 0.006
"""With more jitter a queue may stay by chance, so it must not have emptied since the last drain."""
_DRAINS_TO_FORGET: Final = 2
_MOST_DRAINS_TO_FORGET: Final = 5
"""After one drain that failed, and after several. One may succeed just as TCP backs off."""
_LEAST_SHARE: Final = 0.33
"""Of the most that the session has had, since a short queue drops paced packets more than TCP's."""
_DOUBT: Final = 0.8
"""Each drain that empties a queue leaves this part of the floor, and of what it comes from."""
_GROWTH_PER_S: Final = 0.2
"""Beyond Reno's frame in each round trip, which is too slow to keep up with CUBIC."""
_MOST_QUEUES: Final = 1.4
"""Until a loss, it grows only to this times the queue that it found: about half the link.

A host's own TCP, or one that its receiver limits, keeps a fixed queue and never overflows it.
"""
_EVENTS: Final = 4.0
"""How many loss events are remembered. On a long path, more would take minutes."""
_PRIOR_EVENTS: Final = 0.1
"""Few, so that until its first loss the window grows as TCP's does."""
_TIMEOUT_S: Final = 0.1
"""Half of Linux's least, since it recovers most losses without one."""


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
        self._drains_to_forget = 0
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
        return FRAME_BITS / self._best_bps + NOISE_S

    @property
    def own_wait_s(self) -> float:
        return _OWN_FRAMES * FRAME_BITS / self._best_bps + NOISE_S

    def judge(self, drain: Outcome, loss: float, uneven_s: float) -> None:
        least_s = max(FRAME_BITS / self._best_bps, self.own_wait_s / (1 + loss / _HALVING_LOSS))
        if uneven_s > _MOST_UNEVEN_S:
            stayed = drain.shortest_queue_s > least_s
        else:
            is_left = drain.queue_after_s > max(least_s, _LEFT * drain.queue_before_s)
            pace = -drain.span.growth_s / max(NOISE_S, drain.depth * drain.span.sending_s)
            stayed = is_left and -_RISING_PACE < pace < _FALLING_PACE
        drains = self._drains_to_forget + (_DRAINS_TO_FORGET if stayed else -1)
        self._drains_to_forget = min(max(0, drains), _MOST_DRAINS_TO_FORGET)
        if not stayed and drain.queue_before_s > self.own_wait_s:
            self._best_bps *= _DOUBT
            self._window_bits *= _DOUBT

    def forget(self) -> None:
        """The link has slowed, so what it delivered before is no guide."""
        self._best_bps, self._window_bits = LEAST_BPS, 0.0
        if not self.is_certain:
            self._drains_to_forget = 0

    def update(self, delivered_bps: float) -> None:
        history, step = self._history, self._history.step
        self._best_bps = max(self._best_bps, delivered_bps)
        if not self.is_suspected:
            self.floor_bps = self._window_bits = self._events = self._sent_bits = 0.0
            self._rivals_queue_s = 0.0
            return
        rtt_s = max(history.rtt_s + history.mean_queue_s, NOISE_S)
        window_bits, least_bps = self._window_bits, _LEAST_SHARE * self._best_bps
        if not self.is_certain:
            self._rivals_queue_s = max(self._rivals_queue_s, history.mean_queue_s)
        elif self._events or history.mean_queue_s < _MOST_QUEUES * self._rivals_queue_s:
            window_bits += (FRAME_BITS / rtt_s + _GROWTH_PER_S * window_bits) * step.sending_s
        most_bps = tcp_bps(rtt_s, self._loss_event_rate(rtt_s))
        self._window_bits = max(least_bps * rtt_s, min(window_bits, most_bps * rtt_s))
        # As a window, it slows at once when the queue grows.
        rate_bps = self._window_bits / max(history.rtt_s + history.queue_s, NOISE_S)
        self.floor_bps = max(least_bps, rate_bps)

    def _loss_event_rate(self, rtt_s: float) -> float:
        history, step = self._history, self._history.step
        self._sent_bits += step.sent_bits
        if step.lost_bits > self._packet_bits / 2 and history.now - self._event_at > rtt_s:
            kept, self._event_at = 1 - 1 / _EVENTS, history.now
            self._events, self._sent_bits = kept * self._events + 1, kept * self._sent_bits
        return min(1.0, (self._events + _PRIOR_EVENTS) / (self._sent_bits / FRAME_BITS + 1))
