"""Finds TCP, or any other traffic that keeps a queue full through a drain."""

from typing import Final

from weircast.paths.drains import Drain
from weircast.paths.history import FRAME_BITS, NOISE_S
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
_LEAST_CLAIM: Final = 0.1
"""Of the best rate. With no claim at all, any queue would pass for one frame's wait."""


class Rivals:
    def __init__(self) -> None:
        self.best_bps = LEAST_BPS
        """The most that has been delivered, which the link can carry at least."""
        self.claim_bps = LEAST_BPS
        """The part of that which the session would still have, but for TCP."""
        self.was_certain = False
        """At some time since TCP was first suspected."""
        self._drains_to_forget = 0

    @property
    def is_suspected(self) -> bool:
        return self._drains_to_forget > 0

    @property
    def is_certain(self) -> bool:
        return self._drains_to_forget > _DRAINS_TO_FORGET

    @property
    def frame_wait_s(self) -> float:
        """The most that one frame can hold up an FCP."""
        return FRAME_BITS / self.claim_bps + NOISE_S

    @property
    def own_wait_s(self) -> float:
        return _OWN_FRAMES * FRAME_BITS / self.claim_bps + NOISE_S

    def follow(self, delivered_bps: float) -> None:
        self.best_bps = max(self.best_bps, delivered_bps)
        self.claim_bps = max(self.claim_bps, delivered_bps)
        self.was_certain = self.is_certain or (self.was_certain and self.is_suspected)

    def judge(self, drain: Drain, loss: float, uneven_s: float) -> float:
        """Returns the part of its share that the session may keep."""
        stayed = not drain.was_upset and self._has_stayed(drain, loss, uneven_s)
        drains = self._drains_to_forget + (_DRAINS_TO_FORGET if stayed else -1)
        self._drains_to_forget = min(max(0, drains), _MOST_DRAINS_TO_FORGET)
        if stayed:
            self.claim_bps = min(self.best_bps, self.claim_bps / _DOUBT)
        elif drain.was_upset or drain.queue_before_s > self.own_wait_s:
            self.claim_bps = max(_DOUBT * self.claim_bps, _LEAST_CLAIM * self.best_bps)
            return _DOUBT
        return 1.0

    def forget(self) -> None:
        """The link has slowed, so what it delivered before is little guide."""
        self.claim_bps = _LEAST_CLAIM * self.best_bps
        if not self.is_certain:
            self._drains_to_forget = 0

    def _has_stayed(self, drain: Drain, loss: float, uneven_s: float) -> bool:
        least_s = max(FRAME_BITS / self.claim_bps, self.own_wait_s / (1 + loss / _HALVING_LOSS))
        least_s *= _ONCE_SUSPECTED if self.is_suspected else 1.0
        if uneven_s > _MOST_UNEVEN_S:
            return drain.shortest_queue_s > least_s
        is_left = drain.queue_after_s > max(least_s, _LEFT * drain.queue_before_s)
        return is_left and -_RISING_PACE < drain.pace < _FALLING_PACE
