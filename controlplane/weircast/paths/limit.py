"""The limit that a parent puts on one port: what its child has learned, less if that is silent."""

import math
from typing import Any, Final

from weircast.packets.rates import from_coarse
from weircast.packets.wire import U32
from weircast.paths.slowest import PathReport

LEAST_BPS: Final = 8e3
_LEAST_STEP_S: Final = 0.01
_LEAST_CLAIM_BPS: Final = from_coarse(1)
"""A child may claim anything, and to bmv2 a rate of zero is no limit."""
_STALL_STEPS: Final = 3
_STALLED_HALVINGS: Final = 4.0
"""The most that a stall costs a rate. On bmv2, packets queued at a low rate block a port."""
_ANSWERS_TO_TRUST: Final = 8
"""A path that is far too slow shows it within so many answers, or lets few FCPs through."""
_NEARLY: Final = 0.5


def step_of(period_s: float) -> float:
    """How often a path is judged."""
    return max(period_s, _LEAST_STEP_S)


def is_held_by(learned_bps: float, rate_bps: float, configured_bps: float) -> bool:
    """Whether to name the learned rate as the limit. A law's rate swings about below it."""
    return learned_bps < configured_bps and rate_bps > _NEARLY * learned_bps


class Timing:
    """What a limit needs of a session's parameters."""

    def __init__(self, params: Any) -> None:
        self.period_s: float = params.period
        self.timeout_s: float = params.timeout
        self.timeout_rounds: int = params.timeout_rounds
        self.loop_s: float = params.loop_s
        self.min_rate_bps: float = params.min_rate


class PortLimit:
    """The same at a source and at a switch."""

    def __init__(self, first_bps: float = math.inf) -> None:
        self.learned_bps = math.inf
        self.ramp_bps = first_bps
        """It doubles in each loop whose FCPs are answered."""
        self.breaker_bps = math.inf
        """What is left of the port's rate while its child does not answer."""
        self.is_silent = False
        """Whether it has not done so for the session's `timeout`."""
        self.fcp_at = -math.inf
        self._silence_s = 0.0
        self._cut_from_bps = 0.0
        self._round: int | None = None
        self._report: PathReport | None = None
        self._answers = 0

    def follow(
        self,
        round: int,
        report: PathReport | None,
        rate_bps: float,
        timing: Timing,
        now: float,
    ) -> None:
        """Call this about once a step, with the latest FCP's round and the port's present rate."""
        period_s = timing.period_s
        step_s = step_of(period_s)
        is_first, rounds = self._round is None, (round - (self._round or 0)) & U32
        if rounds and not is_first:
            # Numbers also jump when FCPs were lost on their way here, or the source restarted.
            self._silence_s += min(rounds * period_s, 2 * step_s)
            self.fcp_at = now
        if report and not report.repeats(self._report):
            age_s = ((round - report.round) & U32) * period_s
            if not is_first or age_s < 2 * step_s:  # or it is from before the graft
                self._silence_s = min(self._silence_s, age_s)
                self.learned_bps = max(report.limit_bps, _LEAST_CLAIM_BPS)
                self._answers += 1
                if self.ramp_bps < math.inf:
                    self.ramp_bps *= math.exp2(period_s / timing.loop_s)
        self._round, self._report = round, report
        self._break(rate_bps, step_s, timing.timeout_s, timing.min_rate_bps)

    def _break(self, rate_bps: float, step_s: float, timeout_s: float, least_bps: float) -> None:
        """A path that returns no feedback may be too full to, so its rate halves each timeout.

        One that is new or limited has more likely stalled, so it first halves each step.
        """
        self.is_silent = self._silence_s > timeout_s
        halvings = self._silence_s / timeout_s if self.is_silent else 0.0
        if self.learned_bps < math.inf or 0 < self._answers <= _ANSWERS_TO_TRUST:
            halvings += min(max(0.0, self._silence_s / step_s - _STALL_STEPS), _STALLED_HALVINGS)
        if self.breaker_bps == math.inf:
            self._cut_from_bps = rate_bps
        if not halvings:
            self.breaker_bps = math.inf
            return
        # Not even min_rate may overload a path that is known to be slow.
        least_bps = min(least_bps, max(LEAST_BPS, self.learned_bps / math.exp2(_STALLED_HALVINGS)))
        self.breaker_bps = max(least_bps, self._cut_from_bps * math.exp2(-halvings))
