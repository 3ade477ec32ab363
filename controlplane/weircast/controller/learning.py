"""A session queue's part in learning paths: as a child of one node, and as a parent of others."""

import math
from typing import Final

from weircast.dataplane.base import DataPlane
from weircast.packets.stamps import Arrival
from weircast.paths.estimator import Estimator
from weircast.paths.limit import PortLimit, Timing
from weircast.schemes.params import ExchangeParams

_LATELY_STEPS = 20
_NO_LIMIT: Final = PortLimit()


def _lowest(limits: list[PortLimit], step_s: float) -> PortLimit:
    since = max([each.fcp_at for each in limits]) - _LATELY_STEPS * step_s
    sending = [each for each in limits if each.fcp_at >= since]
    return min(sending, key=lambda each: (each.learned_bps, -each.breaker_bps))


class Learning:
    def __init__(self) -> None:
        self._estimators: dict[int, Estimator] = {}
        self._before_prune: dict[int, Arrival | None] = {}
        """What came after it was not counted, and must not be taken for lost. None until read."""
        self._vectors: dict[int, frozenset[int]] = {}
        self._by_channel: dict[int, dict[int, PortLimit]] = {}
        self._by_port: dict[int, list[PortLimit]] = {}

    def path_bps(self, channel: int) -> float:
        """What the path from the channel's parent can carry."""
        return self._estimators[channel].limit_bps if channel in self._estimators else math.inf

    def forget_path(self, channel: int) -> None:
        """The channel has been pruned, or now comes from another parent."""
        if self._estimators.pop(channel, None):
            self._before_prune[channel] = None

    def limit(self, port: int, step_s: float) -> PortLimit:
        """Each channel measures the whole queue, so the lowest of those that are sending holds."""
        limits = self._by_port.get(port)
        if limits is None:
            return _NO_LIMIT
        return limits[0] if len(limits) == 1 else _lowest(limits, step_s)

    def read(
        self,
        dataplane: DataPlane,
        vectors: dict[int, frozenset[int]],
        rates_bps: dict[int, float],
        params: ExchangeParams,
        timing: Timing,
        now: float,
    ) -> None:
        if vectors != self._vectors:
            self._follow(vectors)
        for channel, ports in vectors.items():
            if not ports:
                self.forget_path(channel)
            elif (paths := dataplane.paths(channel, ports)) is not None:
                if paths.arrival is not None:
                    self._observe(channel, paths.arrival, params, now)
                for port, limit in self._by_channel[channel].items():
                    limit.follow(paths.round, paths.reports.get(port), rates_bps[port], timing, now)

    def _follow(self, vectors: dict[int, frozenset[int]]) -> None:
        before, self._vectors = self._by_channel, dict(vectors)
        self._by_channel, self._by_port = {}, {}
        for channel, ports in vectors.items():
            own = before.get(channel, {})
            self._by_channel[channel] = {port: own.get(port) or PortLimit() for port in ports}
            for port, limit in self._by_channel[channel].items():
                self._by_port.setdefault(port, []).append(limit)

    def _observe(self, channel: int, arrival: Arrival, params: ExchangeParams, now: float) -> None:
        if channel in self._before_prune:
            before = self._before_prune[channel]
            if before is None or arrival.is_of_same_fcp(before):
                self._before_prune[channel] = arrival
                return
        if channel not in self._estimators:
            estimator = Estimator(params.packet_size, params.path.hop_rtt, params.period)
            self._estimators[channel] = estimator
        self._estimators[channel].observe(arrival, now)
