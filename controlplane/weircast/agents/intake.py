"""The rate that a receiver's own machine can take, judged by what waits unread in its socket."""

import math

from weircast.runtime.sockets import Backlog

_TARGET_FILL, _MOST_TARGET_BYTES = 0.3, 3_000_000
"""The rest of the buffer is for the time that a source takes to hear of a backlog."""
_FIRST_GROWTH, _LATER_GROWTH = 1.0, 0.5
_LEAST_GAIN, _OVERFLOW_GAIN = 0.5, 0.7
_LEAST_SPAN_S = 0.008
_HALF_LIFE_S = 0.5
"""Of a limit that goes unused, so that a pause in the data does not start it from the floor."""


class Intake:
    def __init__(self, floor_bps: float, *, starts_slow: bool) -> None:
        """One that `starts_slow` never asks for more than twice what it has lately taken."""
        self._floor_bps = floor_bps
        self._limit_bps = floor_bps if starts_slow else math.inf
        self._starts_slow = starts_slow
        self._growth = _FIRST_GROWTH
        self._before: tuple[int, int, float] | None = None

    def follow(self, taken_bytes: int, backlog: Backlog, now: float) -> float:
        """Call this about once a period, for the rate to ask for."""
        before_bytes, before_drops, then = self._before or (taken_bytes, backlog.drops, now)
        if self._before and now - then < _LEAST_SPAN_S:
            return self._limit_bps
        self._before = taken_bytes, backlog.drops, now
        if now == then:
            return self._limit_bps
        taken_bps = 8 * (taken_bytes - before_bytes) / (now - then)
        target_bytes = min(_TARGET_FILL * backlog.room_bytes, _MOST_TARGET_BYTES)
        gain = max(_LEAST_GAIN, 1 + self._growth * (1 - backlog.unread_bytes / target_bytes))
        if backlog.drops > before_drops:
            gain = min(gain, _OVERFLOW_GAIN)
        if gain < 1:
            self._growth = _LATER_GROWTH
            limit_bps = gain * taken_bps
        elif self._starts_slow:
            fading = math.exp2((then - now) / _HALF_LIFE_S)
            limit_bps = max(gain * taken_bps, fading * self._limit_bps)
        else:
            is_far_above = self._limit_bps > 2 * taken_bps
            limit_bps = math.inf if is_far_above else max(gain * taken_bps, self._limit_bps)
        self._limit_bps = max(self._floor_bps, limit_bps)
        return self._limit_bps
