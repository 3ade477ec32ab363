"""The frame of every hop-by-hop scheme: the source and each switch run the same HopLaw."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from weircast.config.units import Rate, rounded
from weircast.packets.wire import Control, rate_from_field
from weircast.schemes.base import (
    Context,
    Exchange,
    HopLaw,
    Queueing,
    Report,
    Round,
    Scheme,
    SourceLaw,
)
from weircast.schemes.params import ExchangeParams, derived


class HopParams(ExchangeParams):
    initial_rate: Rate = derived(
        lambda p: max(1e3, rounded(0.75 * p.path.bottleneck / (p.path.sessions * p.path.sources)))
    )
    """The rate at which a node starts."""


class HopRates:
    """One node's rate on each port of its multicastVector, and the law that moves them."""

    def __init__(self, scheme: Scheme, params: HopParams) -> None:
        assert scheme.hop is not None
        self.law = scheme.hop(params)
        self.by_port: dict[int, float] = {}
        self._asked: dict[int, float] = {}
        """As `by_port`, without the law's headroom."""
        self._wanted: float | Mapping[int, float] = params.initial_rate

    @property
    def rate_bps(self) -> float:
        return max(self.by_port.values(), default=0.0)

    @property
    def asked_bps(self) -> float:
        """What the node's BCPs carry."""
        return max(self._asked.values(), default=0.0)

    def retune(self, scheme: Scheme, params: HopParams) -> None:
        assert scheme.hop is not None
        if type(self.law) is scheme.hop:
            self.law.params = params
        else:
            self.law = scheme.hop(params)

    def resume_at(self, rate_bps: float) -> None:
        self._wanted = rate_bps

    def update(
        self,
        worst: Report,
        branches: Mapping[int, Report],
        capacity_bps: Mapping[int, float],
        now: float,
    ) -> None:
        self._wanted = self.law.update(Round(self.rate_bps, worst, capacity_bps, branches), now)
        self.fit(capacity_bps)

    def fit(self, capacity_bps: Mapping[int, float]) -> None:
        """Bring the law's last answer within what the ports can take."""
        wanted = self._wanted
        if isinstance(wanted, Mapping):
            fresh = self.law.params.initial_rate
            self._asked = {
                port: self._within(wanted.get(port, self._asked.get(port, fresh)), capacity)
                for port, capacity in capacity_bps.items()
            }
        elif capacity_bps:
            # One buffer, copied to every port, can drain no faster than the slowest of them.
            rate_bps = self._within(wanted, min(capacity_bps.values()))
            self._asked = dict.fromkeys(capacity_bps, rate_bps)
        else:
            self._asked = {}
        self.by_port = {
            port: self._within(self.law.headroom * rate_bps, capacity_bps[port])
            for port, rate_bps in self._asked.items()
        }

    def _within(self, rate_bps: float, capacity_bps: float) -> float:
        params: HopParams = self.law.params
        wanted_bps = params.min_rate if math.isnan(rate_bps) else max(rate_bps, params.min_rate)
        return min(wanted_bps, params.max_rate, capacity_bps)


class HopSource(SourceLaw):
    """A source is a node with one child."""

    def __init__(self, scheme: Scheme, params: HopParams, context: Context) -> None:
        super().__init__(scheme, params, context)
        self._rates = HopRates(scheme, params)
        self._rates.fit({0: context.ceiling_bps})

    @property
    def rates_bps(self) -> Sequence[float]:
        return (self._rates.rate_bps,)

    def retune(self, scheme: Scheme, params: Any) -> None:
        super().retune(scheme, params)
        self._rates.retune(scheme, params)

    def on_period(self, now: float) -> None:
        self._rates.fit({0: self.context.ceiling_bps})

    def on_bcp(self, bcp: Control, age_rounds: int, now: float) -> None:
        rate_bps = rate_from_field(bcp.rate_bytes_per_s)
        report = Report(bcp.depth_bytes, bcp.target_bytes, rate_bps, age_rounds)
        self._rates.update(report, {0: report}, {0: self.context.ceiling_bps}, now)


def hop_by_hop(
    name: str,
    law: type[HopLaw],
    params: type[HopParams] = HopParams,
    queueing: Queueing = Queueing.PACED,
) -> Scheme:
    """Make a whole scheme of one law."""
    return Scheme(name, params, HopSource, hop=law, exchange=Exchange.WORST, queueing=queueing)
