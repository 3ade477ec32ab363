"""Notices a rival that fills the queue, such as TCP, beside which going by delay would starve.

Alone, a sender that slows down drains the queue, and the path goes on delivering at its full rate.
Beside such a rival the queue stays, and what is delivered falls in step with what is sent.
"""

import math

from weircast.paths.history import NOISE_S, History, Span
from weircast.paths.tcp_share import TcpShare

_SQUEEZED, _STARVED = 0.6, 0.1
"""Of the rate when the queue began to stand, and of the link's."""
_IN_STEP = 0.18
_IN_STEP_S, _IN_STEP_UNEVENLY_S = 0.3, 1.0
"""How long that must last. A radio link's rate may fall in step for a moment, by chance."""
_EVEN_JITTER_S = 0.003
_DEEP_S = 0.07
"""Other sessions keep less queued than this, and cause no loss."""
_SLIDE_ROUND_TRIPS, _SLIDE_STEP, _SLIDES = 4, 0.98, 4
_ABOVE_SHARE = 1.2
_CONFIRM_S, _HELD_DOWN = 1.0, 0.25
_FLAT_S = 5.0
_LINK_MEMORY_S = 60.0
_GONE_S, _FORGOTTEN_S = 0.6, 10.0


class Rivals:
    def __init__(self, history: History, packet_bits: int) -> None:
        self.share: TcpShare | None = None
        self.standing_bps = 0.0
        """What was delivered when the queue began to stand."""
        self.link_bps = 0.0
        """The most that has lately been delivered."""
        self._history = history
        self._packet_bits = packet_bits
        self._standing_since = self._queued_at = history.now
        self._lost_at = self._seen_at = self._deep_at = -math.inf
        self._crowded_at = self._suspected_at = self._confirms_at = -math.inf
        self._flat = history.now, 0.0, math.inf
        """Since when the queue has kept between these two waits."""
        self._slide_from, self._slide_bps, self._slides = history.total, 0.0, 0

    @property
    def are_present(self) -> bool:
        history = self._history
        return bool(self.share) and history.now - self._seen_at < _GONE_S + 4 * history.loop_s

    def update(self, span: Span, delivered_bps: float, *, lost: bool, crowded: bool) -> None:
        """`span` is a round trip or more. `crowded`: a queue lost packets below the link's rate."""
        history = self._history
        if not (self.share or self._slides > 1):
            self.link_bps *= math.exp(-history.step.sending_s / _LINK_MEMORY_S)
        self.link_bps = max(self.link_bps, self.standing_bps, delivered_bps)
        frame_s = self._packet_bits / self.link_bps
        noise_s = 1.5 * frame_s + NOISE_S
        if lost:
            self._lost_at = history.now
        # Above its share, a session keeps a queue of its own.
        is_within_share = not self.share or delivered_bps < _ABOVE_SHARE * self.share.rate_bps
        if history.queue_s > noise_s + frame_s / 2 and (is_within_share or self.are_present):
            self._seen_at = history.now
        if history.mean_queue_s > noise_s:
            self._queued_at = history.now
        stalled = history.step.growth_s > 3 * history.step_s + 4 * frame_s
        in_step = not stalled and abs(span.growth_s) < _IN_STEP * span.sending_s + 2 * frame_s
        self._follow_standing(delivered_bps, in_step=in_step)
        self._follow_slide()
        if self.share:
            lost = lost and max(history.queues_s(3)) > noise_s
            self.share.update(self.link_bps, lost=lost, may_grow=self.are_present)
            outruns_link = stalled or span.growth_s > span.sending_s / 2 + 4 * frame_s
            if outruns_link or history.now - self._seen_at > _FORGOTTEN_S + 30 * history.loop_s:
                self.share = None
                self._follow_standing(delivered_bps, in_step=False)
            elif crowded:
                self._seen_at = history.now
            self._follow_flatness()
        else:
            is_even = history.jitter_s < _EVEN_JITTER_S + 2 * frame_s
            if crowded and is_even:
                self._crowded_at = history.now
            suspects = (crowded and is_even) or self._is_squeezed(delivered_bps, is_even=is_even)
            if self._is_confirmed(delivered_bps, suspects=suspects):
                self.share = TcpShare(history, self._packet_bits, self.link_bps)
                self._seen_at = history.now

    def _follow_standing(self, delivered_bps: float, *, in_step: bool) -> None:
        history = self._history
        has_drained = history.now - self._queued_at > 2 * history.loop_s + 0.2
        if not in_step or has_drained or delivered_bps > self.standing_bps:
            self.standing_bps = delivered_bps
            if not in_step or delivered_bps > _STARVED * self.link_bps:
                self._standing_since = history.now

    def _follow_slide(self) -> None:
        """On a long path, TCP takes the link a packet at a time, with little queue and no loss."""
        span = self._history.total.since(self._slide_from)
        if span.sending_s > _SLIDE_ROUND_TRIPS * self._history.loop_s:
            rate_bps = span.arrived_bits / span.arriving_s
            self._slides = self._slides + 1 if rate_bps < _SLIDE_STEP * self._slide_bps else 0
            self._slide_from, self._slide_bps = self._history.total, rate_bps

    def _is_confirmed(self, delivered_bps: float, *, suspects: bool) -> bool:
        """Another session that starts looks the same, but only until it has found the queue."""
        history, wait_s = self._history, _CONFIRM_S + 4 * self._history.loop_s
        is_gradual = history.now - max(self._standing_since, self._suspected_at) > wait_s
        if suspects:
            self._suspected_at = history.now
        if suspects and (is_gradual or self._slides >= _SLIDES):
            return True
        was_crowded = self._crowded_at > self._confirms_at - 2 * wait_s
        if history.queue_s > _DEEP_S:
            self._deep_at = history.now
        is_calm = history.now - max(self._deep_at, self._lost_at) > wait_s
        if is_calm and not was_crowded:
            self._confirms_at = -math.inf
        if suspects and history.now > self._confirms_at + 4 * wait_s:
            self._confirms_at = history.now + wait_s + 2 * history.queue_s
        if not 0 <= history.now - self._confirms_at <= 4 * wait_s:
            return False
        is_pressed = self._lost_at > self._confirms_at or history.queue_s > _DEEP_S
        is_held_down = delivered_bps < _HELD_DOWN * self.link_bps
        return is_pressed and (suspects or is_held_down or was_crowded)

    def _follow_flatness(self) -> None:
        """TCP's queue keeps moving. A delay that does not is a longer route."""
        history, queue_s = self._history, self._history.queue_s
        since, least_s, most_s = self._flat
        least_s, most_s = min(least_s, queue_s), max(most_s, queue_s)
        self._flat = since, least_s, most_s
        if most_s - least_s > 0.002 + 6 * history.jitter_s:
            self._flat = history.now, queue_s, queue_s
        elif history.now - since > _FLAT_S + 10 * history.loop_s and self._lost_at < since:
            history.rebase(least_s)
            self._flat = history.now, 0.0, 0.0

    def _is_squeezed(self, delivered_bps: float, *, is_even: bool) -> bool:
        history = self._history
        needed_s = _IN_STEP_S if is_even else _IN_STEP_UNEVENLY_S
        if self._queued_at < history.now or history.now - self._standing_since < needed_s:
            return False
        if self._slides >= _SLIDES and is_even and delivered_bps < self.link_bps / 2:
            return True
        has_lost = history.now - self._lost_at < 2 + 10 * history.loop_s
        least_bps = max(_SQUEEZED * self.standing_bps, _STARVED * self.link_bps)
        return delivered_bps < least_bps and (has_lost or history.queue_s > _DEEP_S)
