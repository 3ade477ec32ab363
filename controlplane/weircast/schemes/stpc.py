"""STPC and FPC: Tan, Liu and Yu (2004). Equation numbers are the paper's."""

import math
from typing import Annotated, Any

from pydantic import Field

from weircast.config.units import Number, Size, rounded
from weircast.schemes.base import HopLaw, Round
from weircast.schemes.hop import HopParams, hop_by_hop
from weircast.schemes.params import derived

MAX_EXPONENT = 50.0
"""Far past the point where the rate falls to its floor, and short of overflow."""

PHASE_LAG_RAD = 0.14
"""How far feedback may trail the queue's oscillation by default."""

MAX_STEADY_HOPS = 3
"""Each hop amplifies the swing of the next. Beyond this many, the swings fill their queues."""

TOLERABLE_QUEUEING_S = 0.5


def default_gain(period_s: float, hop_rtt_s: float) -> float:
    """The loop is a double integrator that swings at sqrt(gain) radians a period."""
    return rounded((PHASE_LAG_RAD * period_s / (hop_rtt_s + 2 * period_s)) ** 2)


def _roomy_target(p: Any) -> int:
    """Two loop delays of data. A smaller target makes larger betas, and so deeper cuts."""
    loop_bytes = p.path.share_bps * (p.path.hop_rtt + p.period) / 8
    return int(max(2 * p.packet_size, min(p.path.safe_depth, 2 * loop_bytes)))


class _ProportionalParams(HopParams):
    desired: Size = derived(_roomy_target)
    """The queue depth that a node asks for."""

    @property
    def path_warning(self) -> str | None:
        path = self.path
        full_queues_s = path.hops * 8 * path.queue / path.share_bps
        if path.hops <= MAX_STEADY_HOPS or full_queues_s < TOLERABLE_QUEUEING_S:
            return None
        return (
            f"over {path.hops} hops, stpc and fpc can queue for seconds before a slow link, "
            "since each hop amplifies the swings of the next; use the scheme damped"
        )


class StpcParams(_ProportionalParams):
    alpha: Annotated[Number, Field(gt=0, lt=1)] = derived(
        lambda p: default_gain(p.period, p.path.hop_rtt)
    )
    """Scales the self-tuned gain."""
    beta0: Number = Field(default=0.1, ge=0, le=10)
    """The deviation ratio at which the self-tuned gain is 1."""


class FpcParams(_ProportionalParams):
    gain: Number = Field(default=0.002, gt=0, lt=1)
    """The fixed gain; by default the paper's."""


def _proportional(round: Round, gain: float, period_s: float) -> float:
    deviation_bits = 8 * (round.worst.depth_bytes - round.worst.target_bytes)
    return round.rate_bps - gain * deviation_bits / period_s  # (2)


class Stpc(HopLaw):
    params: StpcParams

    def update(self, round: Round, now: float) -> float:
        cp = math.exp(min(abs(round.worst.beta) - self.params.beta0, MAX_EXPONENT))  # (3)
        return _proportional(round, self.params.alpha * cp, self.params.period)


class Fpc(HopLaw):
    params: FpcParams

    def update(self, round: Round, now: float) -> float:
        return _proportional(round, self.params.gain, self.params.period)


STPC = hop_by_hop("stpc", Stpc, StpcParams)
FPC = hop_by_hop("fpc", Fpc, FpcParams)
