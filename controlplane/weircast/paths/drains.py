"""A short slowdown that every session makes at the same time, by its own machine's clock.

If only sessions use the link, its queue empties. That shows the delay without a queue, whether
loss goes on without one, and whether anything else keeps it full.
"""

import math
from statistics import fmean
from typing import Final, NamedTuple

from weircast.paths.history import History, Span

_EVERY_S: Final = 2.0
"""A new session waits this long to learn its path, and a drain costs about 1% of it."""
_LENGTH_S: Final = 0.3
"""Long enough to overlap where clocks, or the delays after the link, differ by 0.1 s."""
_LONGEST_STEP_S: Final = 0.11
"""With FCPs further apart a drain would go unseen, so both times double until they are not."""
_SETTLED: Final = 0.6
"""The part of a drain after which the queue should be gone."""
_SPARE_S: Final = 0.012
"""A drain withholds what is queued, and this much more, as sessions' rates are not exact."""
_DEEPEST: Final = 0.4
"""A longer queue need not empty. The pace at which it falls is enough to judge by."""
_UPSET_S: Final = 0.08
"""A queue that grows by this in a drain has met a slower link, which the law must not miss."""


class Outcome(NamedTuple):
    span: Span
    """What passed while the lower rate held."""
    depth: float
    """The part of the delivered rate that was withheld."""
    queue_before_s: float
    queue_after_s: float
    standing_after_s: float
    longest_queue_s: float
    """During the drain."""
    shortest_queue_s: float
    """Since the drain before."""


class _Drain:
    def __init__(
        self, start: float, length_s: float, depth: float, queue_s: float, upset_s: float
    ) -> None:
        self.start, self.length_s, self.depth, self.queue_s = start, length_s, depth, queue_s
        self.upset_s = upset_s
        self.span = Span(0.0, 0.0, 0, 0, 0)
        self.longest_queue_s = 0.0
        self.last_queues_s: list[float] = []
        self.last_standing_s: list[float] = []


class Drains:
    def __init__(self, history: History) -> None:
        self.is_showing = False
        """Whether the latest FCP met a drain, so that it says nothing of the usual rate."""
        self._history = history
        self._drain: _Drain | None = None
        self._started = -math.inf
        self._rate_bps = math.inf
        self._shortest_queue_s = 0.0

    @property
    def is_under_way(self) -> bool:
        return self._drain is not None

    def follow(self, now: float) -> Outcome | None:
        """Take the latest FCP. Returns what a drain showed, once it is over."""
        history, drain = self._history, self._drain
        self._shortest_queue_s = min(self._shortest_queue_s, history.queue_s)
        if drain is None:
            return None
        if history.queue_s > drain.upset_s:
            self._drain, self.is_showing = None, False
            return None
        into_s = now - history.queue_s - drain.start  # when the FCP reached the queue
        # A rate changes once a step, so each end of the drain is unsure by as much.
        if history.step_s < into_s <= drain.length_s - history.step_s / 2:
            drain.span = drain.span.plus(history.step)
            drain.longest_queue_s = max(drain.longest_queue_s, history.queue_s)
        if _SETTLED * drain.length_s < into_s <= drain.length_s:
            drain.last_queues_s.append(history.queue_s)
            drain.last_standing_s.append(history.standing_s)
        is_over = into_s >= drain.length_s + 2 * history.step_s
        self.is_showing = into_s > 0 and not is_over
        if not is_over:
            return None
        self._drain = None
        shortest_s, self._shortest_queue_s = self._shortest_queue_s, math.inf
        if not drain.last_queues_s:
            return None
        queues_s = drain.queue_s, fmean(drain.last_queues_s), fmean(drain.last_standing_s)
        return Outcome(drain.span, drain.depth, *queues_s, drain.longest_queue_s, shortest_s)

    def limit_bps(self, now: float, arrived_bps: float, deeper: float, *, at_once: bool) -> float:
        """Asked for a round trip ahead, so that long and short paths slow down together.

        With no queue to empty there is no need to wait for the others, so one may start `at_once`.
        """
        history = self._history
        scale = math.exp2(math.ceil(math.log2(max(1, history.step_s / _LONGEST_STEP_S))))
        length_s, acts_at = scale * _LENGTH_S, now + history.rtt_s + history.step_s / 2
        start = acts_at - acts_at % (scale * _EVERY_S)
        is_due = start > self._started and acts_at - start < length_s / 2
        if (is_due or at_once) and not self._drain:
            start = start if is_due else acts_at
            queue_s = max(history.queue_s, history.mean_queue_s)
            depth = min(_DEEPEST, (queue_s + _SPARE_S) / length_s + deeper)
            self._drain = _Drain(start, length_s, depth, history.mean_queue_s, queue_s + _UPSET_S)
            self._started, self._rate_bps = start, (1 - depth) * arrived_bps
        return self._rate_bps if 0 <= acts_at - self._started < length_s else math.inf
