"""Works out, at a child, what the path from its parent can carry. docs/learning.md explains it."""

import math
from typing import Final

from weircast.packets.stamps import Arrival
from weircast.paths.bottleneck import Bottleneck
from weircast.paths.history import FRAME_BITS, History, RestartedError
from weircast.paths.limit import LEAST_BPS, step_of
from weircast.paths.overtaking import Overtaking
from weircast.paths.safety import Safety

_ONSET_S: Final = 0.005
"""With two frames, the wait that three FCPs in a row must have had for a path to get a limit."""
_FLOODED_S: Final = 0.1
"""A queue that grows by this between two FCPs gets it one at once."""
_PATIENCE_WITHOUT_QUEUE: Final = 3.0
"""A path that has shown neither limit nor queue may lose so many times more before it gets one."""


class Estimator:
    """The limit is infinite until the path shows congestion, and again once it goes unused."""

    def __init__(
        self, packet_bytes: int, rtt_s: float, period_s: float, excused_loss: float = 0.0
    ) -> None:
        """Up to `excused_loss` is taken for random with no test, while there is no queue."""
        self.limit_bps = math.inf
        self._excused_loss = excused_loss
        self._packet_bits = 8 * packet_bytes
        self._guesses_s = rtt_s, step_of(period_s)
        self._path: _Path | None = None

    def observe(self, arrival: Arrival, now: float) -> None:
        """`now` is by a clock that the other sessions' children share."""
        try:
            if self._path:
                self.limit_bps = self._path.observe(arrival, now) or self.limit_bps
                return
        except RestartedError:
            pass
        self._path = _Path(
            History(arrival, *self._guesses_s), self._packet_bits, self._excused_loss
        )


class _Path:
    def __init__(self, history: History, packet_bits: int, excused_loss: float) -> None:
        self._excused_loss = excused_loss
        self._history = history
        self._packet_bits = packet_bits
        self._safety = Safety(history, packet_bits)
        self._overtaking = Overtaking(history, packet_bits)
        self._bottleneck: Bottleneck | None = None

    def observe(self, arrival: Arrival, now: float) -> float | None:
        """The new limit, or None for an FCP that was seen before."""
        history, bottleneck = self._history, self._bottleneck
        if not history.add(arrival):
            return None
        self._overtaking.follow(self._safety.random_loss)
        is_queued = history.queue_s > _ONSET_S
        patience = 1 if is_queued or bottleneck is not None else _PATIENCE_WITHOUT_QUEUE
        alarm = self._safety.is_alarmed(patience, 0.0 if is_queued else self._excused_loss)
        drained = bottleneck.drains.follow(now) if bottleneck else None
        if not (bottleneck and bottleneck.drains.is_showing):
            history.keep_step()
        if bottleneck is None:
            if not (alarm or history.step.marks or self._is_queueing()):
                return math.inf
            bottleneck = Bottleneck(history, self._safety, self._overtaking, self._packet_bits)
        limit_bps = bottleneck.limit_bps(drained, now, alarm=alarm)
        self._bottleneck = None if bottleneck.is_unused else bottleneck
        return max(LEAST_BPS, limit_bps) if self._bottleneck else math.inf

    def _is_queueing(self) -> bool:
        history, step = self._history, self._history.step
        if history.queue_s < _ONSET_S:
            return False
        is_flooded = step.growth_s > max(_FLOODED_S, 2 * history.step_s)
        if is_flooded and step.arrived_bits > 4 * FRAME_BITS:
            return True
        if history.least_queue_s <= _ONSET_S:
            return False
        frame_s = FRAME_BITS / self._safety.delivered_bps(history.last_loop())
        return history.least_queue_s > _ONSET_S + 2 * frame_s
