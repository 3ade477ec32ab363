"""STPC's exchange with a Smith predictor, so that queues settle at their targets."""

import math
from collections import deque
from typing import NamedTuple

from weircast.schemes.base import HopLaw, Report, Round
from weircast.schemes.hop import HopParams, hop_by_hop

SETTLING_ROUND_TRIPS = 3.0
"""The time constant. A shorter one magnifies each change of rate on its way up the tree."""
MAX_CORRECTION = 0.25
"""As a part of the child's rate. On bmv2, packets queued at a very low rate block the port."""


class _Spell(NamedTuple):
    start: float
    end: float
    rate_bps: float


class Damped(HopLaw):
    params: HopParams
    reads_branches = True

    def __init__(self, params: HopParams) -> None:
        super().__init__(params)
        self._sent: deque[_Spell] = deque()
        """Newest first. By time, because rounds are uneven when BCPs are lost or late."""

    def update(self, round: Round, now: float) -> float:
        start = self._sent[0].end if self._sent else now - self.params.timeout
        self._sent.appendleft(_Spell(start, now, round.rate_bps))
        while self._sent[-1].end < now - self.params.timeout - self.params.period:
            self._sent.pop()
        return min(self._rate_for(child, now) for child in round.branches.values())

    def _rate_for(self, child: Report, now: float) -> float:
        """The child's own rate, and a step toward the depth it asks for."""
        if not 0 < child.rate_bps < math.inf:
            return child.rate_bps
        rtt_s: float = (child.age_rounds + 1) * self.params.period
        surplus_bits = self._surplus_bits(child.rate_bps, since=now - rtt_s)
        error_bits = 8 * (child.target_bytes - child.depth_bytes) - surplus_bits
        # On bmv2 a new rate acts only after what this node has already queued.
        own_queue_s: float = 8 * self.params.desired / child.rate_bps
        correction_bps = error_bits / (SETTLING_ROUND_TRIPS * rtt_s + own_queue_s)
        limit_bps = MAX_CORRECTION * child.rate_bps
        return child.rate_bps + max(-limit_bps, min(correction_bps, limit_bps))

    def _surplus_bits(self, drain_bps: float, since: float) -> float:
        """What was sent beyond the child's rate, too lately to show in its report."""
        surplus_bits = 0.0
        for start, end, rate_bps in self._sent:
            if end <= since:
                break
            surplus_bits += (rate_bps - drain_bps) * (end - max(start, since))
        return surplus_bits


DAMPED = hop_by_hop("damped", Damped)
