"""FLMCC's parameters, and the layers that follow from them (section 1.1)."""

from bisect import bisect_left, bisect_right
from functools import lru_cache
from statistics import fmean
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from weircast.config.units import Duration, Number, Rate, format_rate, rounded
from weircast.schemes.params import Params, PathFacts, derived

MAX_LAYERS = 32
ADDITIVE_LAYERS = 16
"""With no more, a switch has groups for as many sessions as it can hold."""
BANDS_IN_A_SHARE = 5
FILL = 0.97
"""The part of the fastest path that the default layers may take. The rest drains its queue."""

_ANY_CASE = BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)


@lru_cache
def _band_tops(layering: str, growth: float) -> tuple[float, ...]:
    """Each B_i, in units of B0."""
    tops = [1.0]
    while len(tops) < MAX_LAYERS:
        top = tops[-1]
        tops.append(max(top + 1 if layering == "additive" else 2 * top, growth * top))
    return tuple(tops)


def _reaching(path: PathFacts) -> float:
    """The most growth with which the default layers all fit the fastest path.

    Every node must find the same, so this ignores `max_rate`, which may differ between them.
    """
    if path.fastest == path.bottleneck:  # no receiver needs more than the paper's layers
        return 1.0

    def total_bps(growth: float) -> float:
        tops = _band_tops("additive", growth)[ADDITIVE_LAYERS - 2 : ADDITIVE_LAYERS]
        return fmean(tops) * path.bottleneck / path.sessions / BANDS_IN_A_SHARE

    choices = [thousandths / 1000 for thousandths in range(1000, 2001)]
    fitting = bisect_right(choices, FILL * path.fastest, key=total_bps)
    return choices[max(0, fitting - 1)]


class FlmccParams(Params):
    uniform = Params.uniform | {
        "base_rate",
        "layering",
        "layer_rates",
        "layers",
        "growth",
        "ecn",
        "feedback_rtts",
        "max_receivers",
    }

    base_rate: Rate = derived(
        lambda p: max(
            2 * p.min_rate,
            rounded(min(p.path.bottleneck / p.path.sessions, p.max_rate) / BANDS_IN_A_SHARE),
        )
    )
    """B0, the top of the base layer's band. The base layer sends half of it."""
    layering: Annotated[Literal["additive", "exponential"], _ANY_CASE] = "additive"
    """Whether each band ends `base_rate` above the one before, or twice as high."""
    layer_rates: Annotated[Literal["midpoint", "conservative"], _ANY_CASE] = "midpoint"
    """Whether the layers up to one add up to the middle of its band, or to the bottom."""
    layers: Annotated[int, Field(ge=1, le=MAX_LAYERS)] = derived(
        lambda p: ADDITIVE_LAYERS if p.layering == "additive" else 5
    )
    """How many layers there are, each in its own group."""
    growth: Number = Field(default_factory=lambda earlier: _reaching(earlier["path"]), ge=1, le=4)
    """Each band ends at least this many times as high as the one before. The paper's is 1."""
    rule: Annotated[Literal["steady", "paper"], _ANY_CASE] = "steady"
    """`paper` gives the paper's own windows, round trips, joins, leaves and even pacing."""
    join_period: Duration = 15.0
    """Under the steady rule, the time between tries of a layer that did not fit."""
    alpha: Number = Field(default=0.2, gt=0, le=10)
    """The packets that a window gains in a round without loss."""
    beta: Number = Field(default=0.125, gt=0, lt=1)
    """The part of a window that a loss takes."""
    damping: Number = Field(default=1.1, ge=1, le=2)
    """A join needs an estimate this many times the top of the present band."""
    history: int = Field(default=8, ge=1, le=256)
    """Under the paper's rule, how many rounds a layer's estimate covers."""
    rtt_weight: Number = Field(default=0.1, gt=0, le=1)
    """The weight of a new sample in the smoothed round trip."""
    ecn: bool = False
    """Whether RED marks data in place of dropping it. A mark counts as a loss."""
    feedback_rtts: Number = Field(default=4, ge=1, le=100)
    """The longest feedback timer, in units of the longest round trip."""
    max_receivers: int = Field(default=10_000, ge=2, le=10**9)
    """The group size that the feedback timers allow for."""
    timeout: Duration = derived(
        lambda p: rounded(max(3, 40 * p.path.rtt, 40 * p.packet_size * 8 / (p.base_rate / 2)))
    )
    """A source with no feedback, or a receiver with no data, falls to one layer after this."""

    @property
    def groups(self) -> int:
        return self.layers

    @property
    def ecn_capable(self) -> bool:
        return self.ecn

    def band_top_bps(self, layer: int) -> float:
        """B_i. Below the base layer it is zero."""
        if layer < 0:
            return 0.0
        return self.base_rate * _band_tops(self.layering, self.growth)[layer]

    def join_above_bps(self, layer: int) -> float:
        """The estimate that takes a receiver from this layer to the next."""
        return self.damping * self.band_top_bps(layer)

    def cumulative_bps(self, layer: int) -> float:
        """TR_i: what this layer and those below it send together."""
        bottom_bps = self.band_top_bps(layer - 1)
        if self.layer_rates == "conservative" and layer > 0:
            return bottom_bps
        return (bottom_bps + self.band_top_bps(layer)) / 2

    def layer_bps(self, layer: int) -> float:
        """R_i."""
        return self.cumulative_bps(layer) - self.cumulative_bps(layer - 1)

    def layers_within(self, rate_bps: float) -> int:
        """How many whole layers fit in a rate; never fewer than the base layer."""
        return max(1, bisect_right(range(self.layers), rate_bps, key=self.cumulative_bps))

    def layers_for(self, rate_bps: float) -> int:
        """How many layers serve the band that holds a rate."""
        return 1 + bisect_left(range(self.layers - 1), rate_bps, key=self.band_top_bps)

    def gap_s(self, layer: int) -> float:
        """The time between a layer's packets."""
        return self.packet_size * 8 / self.layer_bps(layer)

    @model_validator(mode="before")
    @classmethod
    def _chosen_layers_do_not_grow(cls, values: Any) -> Any:
        if isinstance(values, dict) and values.keys() & {"base_rate", "layering", "layers"}:
            return {"growth": 1} | values
        return values

    @model_validator(mode="after")
    def _base_layer_fits(self) -> Self:
        if self.layer_bps(0) > self.max_rate:
            raise ValueError(
                f"base_rate gives a base layer of {format_rate(self.layer_bps(0))}, "
                "which is above max_rate"
            )
        return self
