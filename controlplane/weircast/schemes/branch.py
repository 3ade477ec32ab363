"""A rate for every branch: each port carries what it can, up to what is wanted below it."""

from pydantic import Field

from weircast.config.units import Duration, rounded
from weircast.schemes.base import HopLaw, Queueing, Round
from weircast.schemes.hop import HopParams, hop_by_hop
from weircast.schemes.params import default_period, derived


class BranchParams(HopParams):
    uniform = HopParams.uniform | {"layers"}

    period: Duration = derived(lambda p: rounded(default_period(p.path), 2))
    """The time between FCPs."""
    layers: int = Field(default=1, ge=1, le=8)
    """How many layers the data has. A slow branch loses the highest first."""

    @property
    def layers_in_group(self) -> int:
        return self.layers


class Branch(HopLaw):
    reads_branches = True
    headroom = 1.02  # so that jitter leaves no link idle

    def update(self, round: Round, now: float) -> dict[int, float]:
        # A child's BCP carries the rate of its fastest port. The caller applies each link's limit.
        return {port: child.rate_bps for port, child in round.branches.items()}


BRANCH = hop_by_hop("branch", Branch, BranchParams, Queueing.METERED)
