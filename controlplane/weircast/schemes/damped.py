"""STPC's exchange with a Smith predictor, so that queues settle at their targets."""

from collections import deque
from itertools import islice

from weircast.schemes.base import HopLaw, Report, Round
from weircast.schemes.hop import HopParams, hop_by_hop

MAX_GAIN = 0.3
"""The part of the predicted error that one period removes."""


class Damped(HopLaw):
    params: HopParams
    reads_branches = True

    def __init__(self, params: HopParams) -> None:
        super().__init__(params)
        self._recent_bps: deque[float] = deque()

    def update(self, round: Round, now: float) -> float:
        self._recent_bps.appendleft(round.rate_bps)
        while len(self._recent_bps) > self.params.timeout_rounds + 1:
            self._recent_bps.pop()
        return min(self._rate_for(child) for child in round.branches.values())

    def _rate_for(self, child: Report) -> float:
        """The child's own rate, and a step toward the depth it asks for."""
        period_s, rtt_rounds = self.params.period, child.age_rounds + 1
        in_flight = islice(self._recent_bps, rtt_rounds)
        surplus_bits = sum(rate_bps - child.rate_bps for rate_bps in in_flight) * period_s
        error_bits = 8 * (child.target_bytes - child.depth_bytes) - surplus_bits
        return child.rate_bps + min(MAX_GAIN, 1 / rtt_rounds) * error_bits / period_s


DAMPED = hop_by_hop("damped", Damped)
