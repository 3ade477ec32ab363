"""The limit that a parent puts on one port: what its child has learned, less if that is silent."""

import math

from weircast.paths.slowest import PathReport

LEAST_BPS = 8e3
LEAST_STEP_S = 0.01
"""Paths are judged no more often than this, however short the period."""
_STALL_STEPS = 3
_ANSWERS_TO_TRUST = 8
"""A path that is far too slow shows it within so many answers, or lets few FCPs through."""
_NEARLY = 0.5


def is_held_by(learned_bps: float, rate_bps: float, configured_bps: float) -> bool:
    """Whether to name the learned rate as the limit. A law's rate swings about below it."""
    return learned_bps < configured_bps and rate_bps > _NEARLY * learned_bps


class PortLimit:
    def __init__(self) -> None:
        self.learned_bps = math.inf
        self.heard_at = -math.inf
        self._report: PathReport | None = None
        self._answers = 0

    def hear(self, report: PathReport, now: float) -> None:
        if not self._report or report.round != self._report.round:
            self.heard_at = now
            self._answers += 1
        self._report, self.learned_bps = report, report.limit_bps

    def rate_bps(self, configured_bps: float, period_s: float) -> float:
        """A new or limited path that goes silent has stalled, and what is sent only adds to it."""
        rate_bps = min(configured_bps, self.learned_bps)
        is_trusted = self._answers > _ANSWERS_TO_TRUST and self.learned_bps == math.inf
        if self._report is None or is_trusted:
            return rate_bps
        halvings = self._report.silent_rounds * min(1, period_s / LEAST_STEP_S) - _STALL_STEPS
        return max(min(LEAST_BPS, rate_bps), rate_bps * math.exp2(-max(0, halvings)))
