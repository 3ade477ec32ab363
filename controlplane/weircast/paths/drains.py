"""A short slowdown that every session makes at the same time, by its own machine's clock.

If only sessions use the link, its queue empties. That shows the delay without a queue, whether
loss goes on without one, and whether anything else keeps it full.
"""

import math
from statistics import fmean
from typing import Final

from weircast.paths.history import NOISE_S, History
from weircast.paths.spans import Span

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
_ENDING: Final = 0.8
_UNSEEN: Final = 12.0
_MOST_UNSEEN_S: Final = 0.07
"""A session that came late takes some of the queue for its path. If a drain still uncovers that
in its ending, the next withholds so many times as much, up to this.
"""
_DEEPEST: Final = 0.95
"""A longer queue need not empty. The pace at which it falls is enough to judge by."""
_DEEPEST_ON_A_RADIO: Final = 0.4
"""Its queue empties by itself when a stall ends."""
_UPSET_S: Final = 0.08
"""A queue that grows by this in a drain has met a slower link, which the law must not miss."""


class Drain:
    """One slowdown, and what the FCPs that met it showed."""

    def __init__(self, history: History, start: float, length_s: float, depth: float) -> None:
        self.start, self.length_s = start, length_s
        self.depth = depth
        """The part of the delivered rate that is withheld."""
        self.is_alone = False
        """Whether it began ahead of the other sessions'."""
        self.was_upset = False
        self.queue_before_s = history.mean_queue_s
        self.upset_s = history.recent_queue_s + _UPSET_S
        self.base_s = history.base_s
        """Before its ending."""
        self.span = Span(0.0, 0.0, 0, 0, 0)
        """What passed while the lower rate held."""
        self.longest_queue_s = 0.0
        self.shortest_queue_s = 0.0
        """Since the drain before."""
        self.last_queues_s: list[float] = []
        self.last_standing_s: list[float] = []

    @property
    def queue_after_s(self) -> float:
        return fmean(self.last_queues_s)

    @property
    def standing_after_s(self) -> float:
        return fmean(self.last_standing_s)

    @property
    def pace(self) -> float:
        """How fast the queue fell. It is 1 if all the traffic in it drained."""
        return -self.span.growth_s / max(NOISE_S, self.depth * self.span.sending_s)

    @property
    def cost(self) -> float:
        """The part of a session's rate that such drains take."""
        return self.depth * _LENGTH_S / _EVERY_S


class Drains:
    def __init__(self, history: History) -> None:
        self.is_showing = False
        """Whether the latest FCP met a drain, so that it says nothing of the usual rate."""
        self._history = history
        self._drain: Drain | None = None
        self._started = -math.inf
        self._rate_bps = math.inf
        self._shortest_queue_s = self._unseen_s = 0.0

    @property
    def is_under_way(self) -> bool:
        return self._drain is not None

    def follow(self, now: float) -> Drain | None:
        """Take the latest FCP. Returns a drain once it is over."""
        history, drain = self._history, self._drain
        self._shortest_queue_s = min(self._shortest_queue_s, history.queue_s)
        if drain is None:
            return None
        into_s = now - history.queue_s - drain.start  # when the FCP reached the queue
        if history.queue_s > drain.upset_s and into_s < drain.length_s:
            self._drain, self.is_showing, drain.was_upset = None, False, True
            return drain
        # A rate changes once a step, so each end of the drain is unsure by as much.
        if history.step_s < into_s <= drain.length_s - history.step_s / 2:
            drain.span = drain.span.plus(history.step)
            drain.longest_queue_s = max(drain.longest_queue_s, history.queue_s)
        if into_s <= _ENDING * drain.length_s:
            drain.base_s = history.base_s
        if _SETTLED * drain.length_s < into_s <= drain.length_s:
            drain.last_queues_s.append(history.queue_s)
            drain.last_standing_s.append(history.standing_s)
        is_over = into_s >= drain.length_s + 2 * history.step_s
        self.is_showing = into_s > 0 and not is_over
        if not is_over:
            return None
        self._drain = None
        self._unseen_s = min(_MOST_UNSEEN_S, _UNSEEN * max(0.0, drain.base_s - history.base_s))
        drain.shortest_queue_s, self._shortest_queue_s = self._shortest_queue_s, math.inf
        return drain if drain.last_queues_s else None

    def limit_bps(self, now: float, radio_bps: float, deeper: float, *, at_once: bool) -> float:
        """Asked for a round trip ahead, so that long and short paths slow down together.

        With no queue to empty there is no need to wait for the others, so one may start `at_once`.
        """
        history = self._history
        scale = math.exp2(math.ceil(math.log2(max(1, history.step_s / _LONGEST_STEP_S))))
        length_s, acts_at = scale * _LENGTH_S, now + history.rtt_s + history.step_s / 2
        start = acts_at - acts_at % (scale * _EVERY_S)
        is_due = start > self._started and acts_at - start < length_s / 2
        if (is_due or at_once) and not self._drain:
            self._started = start if is_due else acts_at
            queue_s = history.recent_queue_s + self._unseen_s
            depth = (queue_s + _SPARE_S) / length_s
            # A radio loses packets in its stalls, which no drain can prevent.
            depth = min(_DEEPEST_ON_A_RADIO, depth) if radio_bps else min(_DEEPEST, depth + deeper)
            self._drain = Drain(history, self._started, length_s, depth)
            self._drain.is_alone = not is_due
            self._rate_bps = (1 - depth) * max(history.steady().arrived_bps, radio_bps)
        return self._rate_bps if 0 <= acts_at - self._started < length_s else math.inf
