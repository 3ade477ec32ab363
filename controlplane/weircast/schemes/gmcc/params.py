"""GMCC's parameters. The defaults are the paper's, except `rule` and those marked as assumed."""

from typing import Literal, Self

from pydantic import Field, model_validator

from weircast.config.units import Duration, Number, rounded
from weircast.schemes.params import Params, derived

MAX_LAYERS = 16
MIN_RTT_S = 0.001
MAX_RTT_S = 60.0


class GmccParams(Params):
    uniform = Params.uniform | {"layers", "alpha1", "alpha2", "heartbeat", "timeout"}

    layers: int = Field(default=8, ge=1, le=MAX_LAYERS)
    """The most layers that the session may use; 1 gives a single rate. Assumed."""
    samples: int = Field(default=30, ge=2, le=1000)
    """N: how many samples each statistic covers."""
    comparisons: int = Field(default=30, ge=1)
    """J: how many times running (2) must hold before a join."""
    alpha1: Number = Field(default=1.25, ge=1, le=100)
    """The bias toward the present CR in (1)."""
    alpha2: Number = Field(default=1.64, ge=0, le=100)
    """The confidence of (1), in standard errors."""
    beta1: Number = Field(default=2, ge=1, le=100)
    """How many times more congested the CR must be in (2)."""
    beta2: Number = Field(default=2.58, ge=0, le=100)
    """The confidence of (2), in standard errors."""
    gamma: Number = Field(default=1.64, ge=0, le=100)
    """How far shifting may move the ITAF in (3), in standard errors. Assumed."""
    omega: Number = Field(default=3.5, ge=0, le=100)
    """The confidence of (4), in standard errors."""
    rho: Number = Field(default=0.1, ge=0, le=1)
    """The chance that a rate control period shifts bandwidth; 0 turns PIBS off."""
    delta: Number = Field(default=0.1, gt=0, le=1)
    """The part of its own rate that a shifting layer takes from the layer above."""
    epsilon: Number = Field(default=0.125, gt=0, lt=1)
    """The weight of a new sample in the SRTT."""
    initial_rtt: Duration = derived(
        lambda p: rounded(
            min(max(0.01, p.path.rtt + 8 * p.path.queue / p.path.bottleneck), MAX_RTT_S)
        )
    )
    """A layer's SRTT until its first sample; the round trip with a full queue. Assumed."""
    heartbeat: Duration = derived(lambda p: rounded(max(0.5, 2 * p.path.rtt)))
    """The longest time between a CR's heartbeats. Assumed."""
    timeout: Duration = derived(lambda p: 4 * p.heartbeat)
    """A CR that is silent this long loses its place, and as long again ends the layer. Assumed."""
    loss_after: int = Field(default=3, ge=1, le=100)
    """How many later packets make a gap a loss. The paper, which has no reordering, uses 1."""
    cor_mean: Literal["arithmetic", "harmonic"] = "arithmetic"
    """How COR samples are averaged. Harmonic, which gives epochs a second, is not the paper's."""
    rule: Literal["revised", "paper"] = "revised"
    """When layers halve and receivers join and leave. The paper's rules shed layers that fit."""

    @property
    def groups(self) -> int:
        return self.layers

    @property
    def is_revised(self) -> bool:
        return self.rule == "revised"

    @model_validator(mode="after")
    def _times_are_usable(self) -> Self:
        if not MIN_RTT_S <= self.initial_rtt <= MAX_RTT_S:
            raise ValueError("initial_rtt must be from 1ms to 60s")
        if self.timeout < 2 * self.heartbeat:
            raise ValueError("timeout must be at least two heartbeats")
        return self
