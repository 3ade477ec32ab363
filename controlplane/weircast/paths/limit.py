"""The limit that a parent puts on one port: what its child has learned, less if that is silent."""

import math
from typing import Final

from weircast.packets.stamps import from_coarse
from weircast.packets.wire import U32
from weircast.paths.slowest import PathReport

LEAST_BPS: Final = 8e3
_LEAST_STEP_S: Final = 0.01
_LEAST_CLAIM_BPS = from_coarse(1)
"""A child may claim anything, and to bmv2 a rate of zero is no limit."""
_STALL_STEPS: Final = 3
_ANSWERS_TO_TRUST: Final = 8
"""A path that is far too slow shows it within so many answers, or lets few FCPs through."""
_NEARLY: Final = 0.5


def step_of(period_s: float) -> float:
    """How often a path is judged."""
    return max(period_s, _LEAST_STEP_S)


def is_held_by(learned_bps: float, rate_bps: float, configured_bps: float) -> bool:
    """Whether to name the learned rate as the limit. A law's rate swings about below it."""
    return learned_bps < configured_bps and rate_bps > _NEARLY * learned_bps


class PortLimit:
    def __init__(self) -> None:
        self.learned_bps = math.inf
        self.silence_s = 0.0
        """For how long FCPs have left with no answer."""
        self.fcp_at = -math.inf
        self._round: int | None = None
        self._report: PathReport | None = None
        self._answers = 0
        self._step_s = _LEAST_STEP_S

    def follow(self, round: int, report: PathReport | None, period_s: float, now: float) -> None:
        """Call this about once a step. `round` is the latest FCP's."""
        self._step_s = step_of(period_s)
        is_first, rounds = self._round is None, (round - (self._round or 0)) & U32
        if rounds and not is_first:
            # Numbers also jump when FCPs were lost on their way here, or the source restarted.
            self.silence_s += min(rounds * period_s, 2 * self._step_s)
            self.fcp_at = now
        if report and report != self._report:
            age_s = ((round - report.round) & U32) * period_s
            if not is_first or age_s < 2 * self._step_s:  # or it is from before the graft
                self.silence_s = min(self.silence_s, age_s)
                self.learned_bps = max(report.limit_bps, _LEAST_CLAIM_BPS)
                self._answers += 1
        self._round, self._report = round, report

    def rate_bps(self, configured_bps: float) -> float:
        """A new or limited path that goes silent has stalled, and what is sent only adds to it."""
        rate_bps = min(configured_bps, self.learned_bps)
        if self.learned_bps == math.inf and not 0 < self._answers <= _ANSWERS_TO_TRUST:
            return rate_bps
        halvings = max(0, self.silence_s / self._step_s - _STALL_STEPS)
        return max(min(LEAST_BPS, rate_bps), rate_bps * math.exp2(-halvings))
