"""Holds a hop that loses too much below what it delivers, whatever the law thinks."""

import math
from typing import Final

from weircast.paths.drains import Drain
from weircast.paths.history import FRAME_BITS, History, weight
from weircast.paths.limit import LEAST_BPS
from weircast.paths.spans import Span

_TOLERATED: Final = 0.007
"""The loss that never rings the alarm, as a RED queue at rest may cause it."""
_RANDOM_MARGIN: Final = 1.5
"""Random loss varies, so this times its mean is not yet too much."""
_ALARM_PACKETS: Final = 6.0
"""Beyond what is tolerated. Fewer would ring for one run of random losses."""
_DOUBLING_LOSS: Final = 0.15
"""The random loss that doubles that, since its runs then come close together."""
_HELD: Final = 0.97
"""Of the most that was lately delivered. The latest would fall with each random loss."""
_PEAK_MEMORY_S: Final = 20.0
"""Several drains, any of which may yet show the loss to be random."""
_REGROWTH: Final = 0.005
"""The ceiling then rises by this times the cube of the time, in units of a recovery."""
_RECOVERY_LOOPS: Final = 2.5
"""Short, since the law answers a queue before it overflows again."""
_BLIND_RECOVERY_FRAMES: Final = 130
_LONGEST_RECOVERY_S: Final = 2.0
"""Where no queue warns of the next loss, as at a policer, the approach to it must be slow."""
_RECOVERIES_TO_LIFT: Final = 10
"""By then the ceiling has risen sixfold."""
_LOSS_MEMORY_S: Final = 2.0
"""The time between drains, whose loss is compared with it."""
_STAYED: Final = 0.4
"""The part of the usual loss that a drain must still meet for it to be random."""
_MOST_RANDOM: Final = 0.6
"""Beyond this, too few FCPs cross to tell."""
_MOST_SHOWN_ALONE: Final = 0.1
"""To a session that drains alone, the others' overload looks random too."""
_MOST_UNWATCHED: Final = 0.02
"""More random loss could hide an overload, so drains must go on testing it."""
_LOSSES_TO_DOUBT: Final = 4.0
"""A drain that should have met so many losses, and met none, shows that they were congestion."""


class Safety:
    def __init__(self, history: History, packet_bits: int) -> None:
        self.random_loss = 0.0
        """The part of packets that a drain has shown to be lost below the path's rate too."""
        self.alarm_at = -math.inf
        self._history = history
        self._packet_bits = packet_bits
        self._excess_bits = self._lost_bits = self._sent_bits = 0.0
        self._peak_bps = self._held_bps = 0.0
        self._recovery_s = math.inf

    @property
    def ceiling_bps(self) -> float:
        recoveries = (self._history.now - self.alarm_at) / self._recovery_s
        if not recoveries < _RECOVERIES_TO_LIFT:
            return math.inf
        return self._held_bps * (1 + _REGROWTH * recoveries**3)

    @property
    def needs_drains(self) -> bool:
        return self.random_loss > _MOST_UNWATCHED

    @property
    def _loss(self) -> float:
        return self._lost_bits / max(1.0, self._sent_bits)

    def delivered_bps(self, span: Span) -> float:
        """The rate through the bottleneck, counting what was lost at random as delivered."""
        passed_bits = min(span.sent_bits, span.arrived_bits / (1 - self.random_loss))
        return max(LEAST_BPS, passed_bits / span.arriving_s)

    def is_alarmed(self, patience: float, excused_loss: float) -> bool:
        """Take the latest step. The sum rings soon for heavy loss, and never for a little."""
        step = self._history.step
        kept = 1 - weight(step.sending_s, _LOSS_MEMORY_S)
        self._lost_bits = max(0.0, kept * self._lost_bits + step.lost_bits)
        self._sent_bits = kept * self._sent_bits + step.sent_bits
        if step.marks:
            self.random_loss /= 2  # the path says itself that it is congested
        self.random_loss = min(self.random_loss, _RANDOM_MARGIN * self._loss + _TOLERATED)
        usual_loss = _RANDOM_MARGIN * self.random_loss + _TOLERATED
        expected_bits = max(usual_loss, excused_loss) * step.sent_bits
        self._excess_bits = max(0.0, self._excess_bits + step.lost_bits - expected_bits)
        patience *= 1 + self.random_loss / _DOUBLING_LOSS
        return self._excess_bits > patience * _ALARM_PACKETS * self._packet_bits

    def follow(self, delivered_bps: float, *, busy: bool) -> None:
        """A link that is `busy` beyond doubt can carry what it delivers, and no more."""
        fading = 0.0 if busy else math.exp(-self._history.step.sending_s / _PEAK_MEMORY_S)
        self._peak_bps = max(delivered_bps, fading * self._peak_bps)

    def hold(self, least_bps: float, *, queued: bool) -> None:
        self._excess_bits, self.alarm_at = 0.0, self._history.now
        self._held_bps = _HELD * max(self._peak_bps, least_bps)
        blind_s = min(_LONGEST_RECOVERY_S, _BLIND_RECOVERY_FRAMES * FRAME_BITS / self._held_bps)
        self._recovery_s = max(_RECOVERY_LOOPS * self._history.loop_s, 0.0 if queued else blind_s)

    def learn(self, drain: Drain) -> None:
        """Take a drain that met no queue."""
        span = drain.span
        if span.lost_bits > self._packet_bits / 2 and span.loss > _STAYED * self._loss:
            most = _MOST_SHOWN_ALONE if drain.is_alone else _MOST_RANDOM
            self.random_loss = min(max(self._loss, self.random_loss), 2 * span.loss, most)
            self._excess_bits, self.alarm_at = 0.0, -math.inf
            return
        expected = max(self._loss, self.random_loss) * span.sent_bits / self._packet_bits
        self.random_loss *= math.exp(-expected / _LOSSES_TO_DOUBT)
        if expected > _LOSSES_TO_DOUBT:
            self._peak_bps = self.delivered_bps(self._history.steady())
