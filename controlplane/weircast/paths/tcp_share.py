"""A floor under the rate while TCP keeps the queue full, where going by delay would starve."""

import math
from typing import Final

from weircast.paths.history import FRAME_BITS, NOISE_S, History
from weircast.paths.rivals import Rivals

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
_BRIM_FRAMES: Final = 0.5
"""A queue within this of its brim has, as a rule, no room for a frame."""
_BACKED_OFF: Final = 0.75
"""CUBIC's window falls to 0.7 after a loss, and the queue by at least as much."""
_SHORT_FRAMES: Final = 7.0
"""In a longer queue, a burst of two packets is too small a part to tell TCP from a session."""
_TIMEOUT_S: Final = 0.09
"""Under half of Linux's least, since it recovers most losses without one."""


def tcp_bps(rtt_s: float, p: float) -> float:
    """At a loss event rate of `p`: Reno's by RFC 5348, or CUBIC's by RFC 9438 if that is more."""
    timeouts_s = 12 * _TIMEOUT_S * math.sqrt(3 * p / 8) * p * (1 + 32 * p * p)
    reno_pps = 1 / (rtt_s * math.sqrt(2 * p / 3) + timeouts_s)
    cubic_pps = 1.054 * math.pow(rtt_s / p, 0.75) / rtt_s
    return FRAME_BITS * max(reno_pps, cubic_pps)


class _LossEvents:
    """Round trips in which TCP has probably lost a packet."""

    def __init__(self, history: History, packet_bits: int) -> None:
        self.count = 0.0
        self._history = history
        self._packet_bits = packet_bits
        self._sent_bits = self._longest_queue_s = 0.0
        self._event_at = -math.inf
        self._was_full = False

    def rate(self, rtt_s: float, frame_s: float) -> float:
        """Take the latest step."""
        history, step = self._history, self._history.step
        self._sent_bits += step.sent_bits
        is_lossy = step.lost_bits > self._packet_bits / 2
        has_overflowed = self._has_overflowed(frame_s)
        if (is_lossy or has_overflowed) and history.now - self._event_at > rtt_s:
            kept, self._event_at = 1 - 1 / _EVENTS, history.now
            self.count, self._sent_bits = kept * self.count + 1, kept * self._sent_bits
        self._was_full &= not is_lossy
        return min(1.0, (self.count + _PRIOR_EVENTS) / (self._sent_bits / FRAME_BITS + 1))

    def _has_overflowed(self, frame_s: float) -> bool:
        """Paced packets slip into a short queue that drops TCP's bursts, and so miss its losses.

        But the queue then falls from its brim. A queue that has never dropped has no brim.
        """
        queue_s = self._history.queue_s
        brim_s = self._longest_queue_s = max(self._longest_queue_s, queue_s)
        has_fallen = self._was_full and queue_s < _BACKED_OFF * brim_s
        is_full = queue_s > brim_s - _BRIM_FRAMES * frame_s
        self._was_full = is_full or (self._was_full and not has_fallen)
        return has_fallen and self.count > 0 and brim_s < _SHORT_FRAMES * frame_s


class TcpShare:
    """It lasts for as long as TCP is suspected."""

    def __init__(self, history: History, rivals: Rivals, packet_bits: int) -> None:
        self._history = history
        self._rivals = rivals
        self._losses = _LossEvents(history, packet_bits)
        self._window_bits = self._rivals_queue_s = 0.0

    def shrink(self, part: float) -> None:
        self._window_bits *= part

    def floor_bps(self, drains_cost: float) -> float:
        """Take the latest step. `drains_cost` is the part of the rate that drains withhold."""
        history, rivals = self._history, self._rivals
        rtt_s = max(history.rtt_s + history.mean_queue_s, NOISE_S)
        wanted_bits = self._wanted_window_bits(rtt_s)
        least_bps = _LEAST_SHARE * rivals.claim_bps / (1 - drains_cost)
        most_bps = _OF_TCP * tcp_bps(rtt_s, self._losses.rate(rtt_s, FRAME_BITS / rivals.best_bps))
        self._window_bits = max(least_bps * rtt_s, min(wanted_bits, most_bps * rtt_s))
        # As a window, it slows at once when the queue grows.
        rate_bps = self._window_bits / max(history.rtt_s + history.queue_s, rtt_s / _MOST_GAIN)
        return max(least_bps, rate_bps)

    def _wanted_window_bits(self, rtt_s: float) -> float:
        history, rivals, window_bits = self._history, self._rivals, self._window_bits
        if not rivals.was_certain:
            self._rivals_queue_s = max(self._rivals_queue_s, history.mean_queue_s)
            return max(window_bits, _FIRST_SHARE * rivals.claim_bps * rtt_s)
        has_room = history.recent_queue_s < _MOST_QUEUES * self._rivals_queue_s
        if not (rivals.is_certain and (self._losses.count or has_room)):
            return window_bits
        growth_bps = FRAME_BITS / rtt_s + _GROWTH_PER_S * window_bits
        return window_bits + growth_bps * history.step.sending_s
