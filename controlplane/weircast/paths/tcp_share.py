"""The rate that a TCP flow would have in a queue that others keep full."""

import math

from weircast.paths.history import History

_FIRST_SHARE = 0.45
_MOST_SHARE, _MOST_SMALL_SHARE = 0.7, 0.55
"""Of the link's rate. There is a rival, and a short queue drops its bursts before paced packets."""
_BETA = 0.7
_INCREASE = 3 * (1 - _BETA) / (1 + _BETA)
"""In packets a round trip. With this, a gentler cut than Reno's gives Reno's mean."""
_CUBIC_C = 0.2
"""Half of CUBIC's, since the rival may as well be Reno."""
_MOST_CUBIC_SHARE, _MOST_LASTING_SHARE, _LONG_RTT_S = 0.4, 0.345, 0.2
"""A long path is seldom cut, and its mean must stay under a third: twice each of four flows'."""
_BRIM, _EBB = 0.93, 0.85
_SMALL_WINDOW = 6
"""In packets. Below it, a loss often costs TCP a timeout."""
_TIMEOUT_S = 0.2


class TcpShare:
    def __init__(self, history: History, packet_bits: int, link_bps: float) -> None:
        self.rate_bps = self._reno_bps = self._top_bps = _FIRST_SHARE * link_bps
        self._history = history
        self._packet_bits = packet_bits
        self._cut_at = self._grows_at = history.now + history.loop_s + history.queue_s
        self._to_top_s = 0.0
        self._brim_s = 0.0
        """The deepest queue that has lost a packet."""
        self._was_full = False

    def update(self, link_bps: float, *, lost: bool, may_grow: bool) -> None:
        history = self._history
        rtt_s = history.rtt_s + history.mean_queue_s
        may_cut = history.now > max(self._cut_at + rtt_s, (self._cut_at + self._grows_at) / 2)
        if (self._has_overflowed(lost) or lost) and may_cut:
            self._cut(rtt_s)
        elif may_grow and history.now > self._grows_at:
            packet_bps = self._packet_bits / rtt_s
            self._reno_bps += _INCREASE * packet_bps * history.step.sending_s / rtt_s
            is_small = _MOST_SMALL_SHARE * link_bps < 2 * _SMALL_WINDOW * packet_bps
            most_bps = (_MOST_SMALL_SHARE if is_small else _MOST_SHARE) * link_bps
            self._reno_bps = min(self._reno_bps, most_bps)
            past_top_s = history.now - self._grows_at - self._to_top_s
            cubic_bps = self._top_bps + _CUBIC_C * past_top_s**3 * packet_bps
            most_share = _MOST_LASTING_SHARE if rtt_s > _LONG_RTT_S else _MOST_CUBIC_SHARE
            self.rate_bps = max(self._reno_bps, min(cubic_bps, most_share * link_bps))

    def _has_overflowed(self, lost: bool) -> bool:
        """Whether the queue filled and then fell. It may have dropped only the rival's packets."""
        queue_s = self._history.queue_s
        if lost:
            self._brim_s = max(self._brim_s, *self._history.queues_s(3))
        ebbs = self._was_full and queue_s < _EBB * self._brim_s
        is_answered = self._history.now < self._cut_at + 2 * (self._history.loop_s + self._brim_s)
        is_full = self._was_full or 0 < _BRIM * self._brim_s < queue_s
        self._was_full = is_full and not (ebbs or is_answered)
        return ebbs

    def _cut(self, rtt_s: float) -> None:
        window = self.rate_bps * rtt_s / self._packet_bits
        self._top_bps = self.rate_bps
        self.rate_bps *= _BETA
        self._reno_bps *= _BETA
        self._to_top_s = math.cbrt(window * (1 - _BETA) / _CUBIC_C)
        self._cut_at = self._history.now + self._history.step_s / 2
        self._grows_at = self._cut_at + _TIMEOUT_S * (window < _SMALL_WINDOW)
