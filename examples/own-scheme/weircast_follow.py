"""Each node follows its slowest child: a little faster if that child's queue is short."""

import math

from pydantic import Field

from weircast.schemes import HopLaw, HopParams, Round, hop_by_hop


class FollowParams(HopParams):
    swing: float = Field(default=0.05, gt=0, lt=1)
    """The most by which a node's rate differs from its child's, as a part of it."""


class Follow(HopLaw):
    params: FollowParams
    reads_branches = True

    def update(self, round: Round, now: float) -> float:
        return min(
            child.rate_bps * (1 - self.params.swing * math.tanh(child.beta))
            for child in round.branches.values()
        )


FOLLOW = hop_by_hop("follow", Follow, FollowParams)
