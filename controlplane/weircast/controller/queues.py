"""One session queue of a switch: the ports it is on, its rate on each, and the law behind them."""

import math
from collections.abc import Sequence

from weircast.controller.learning import Learning
from weircast.dataplane.base import Channel, DataPlane, Meter, RoundEvent, Tree
from weircast.node import limit_text
from weircast.packets.wire import CONTROL_FRAME_BYTES
from weircast.paths.limit import Timing, is_held_by, step_of
from weircast.runtime.records import record
from weircast.schemes.base import Queueing, Report
from weircast.schemes.hop_rates import HopRates
from weircast.schemes.slowdown import Slowdown
from weircast.session import Session


def _lowest(rates_bps: dict[int, float]) -> float:
    lowest_bps = math.inf
    for rate_bps in rates_bps.values():
        lowest_bps = min(lowest_bps, rate_bps)
    return lowest_bps


class SessionQueue:
    """Serves one channel of a hop-by-hop session, or all channels of an end-to-end one."""

    def __init__(self, session: Session, switch: str, channels: Sequence[Channel]) -> None:
        self.id = channels[0].queue
        self._switch = switch
        self._slowdown = Slowdown()
        self._meter, self._metered_queue_bytes = Meter(0.0, 0), 0
        self._metered_bps = math.nan
        """These three are of the latest meter."""
        self._adopt(session)
        self.ports = frozenset[int]()
        self.vectors: dict[int, frozenset[int]] = {each.id: frozenset() for each in channels}
        self._upstreams: dict[int, int | None] = {}
        self.capacity_bps: dict[int, float] = {}
        """The session's share of each port, or what the path behind it can carry if less."""
        self.hop = HopRates(session.scheme, self.params) if session.scheme.hop else None
        self.silent: set[int] = set()
        """The ports whose child has not answered for the session's `timeout`."""
        self.learned_at = -math.inf
        self._learning = Learning()
        self._shares_bps: dict[int, float] = {}
        self._breakers_bps: dict[int, float] = {}
        self._channels = list(channels)

    @property
    def weight(self) -> float:
        """Against the shared queue's weight of one. A session's queues divide its weight."""
        share: float = self.params.share
        return share / (1 - share) * len(self._channels) / len(self.session.sources)

    @property
    def fcp_bps(self) -> float:
        return CONTROL_FRAME_BYTES * 8 / self.period_s

    @property
    def rates_bps(self) -> dict[int, float]:
        planned_bps, breakers_bps = self._planned_bps, self._breakers_bps
        if not breakers_bps:
            return planned_bps
        return {p: min(rate, breakers_bps.get(p, math.inf)) for p, rate in planned_bps.items()}

    @property
    def _planned_bps(self) -> dict[int, float]:
        if self.hop:
            return self.hop.by_port
        return {port: self.most_bps(port) for port in self.capacity_bps}

    def most_bps(self, port: int) -> float:
        return min(self.capacity_bps[port], self._max_rate_bps * len(self._channels))

    def learned_bps(self, port: int) -> float:
        return self._learning.limit(port, self.learning_step_s).learned_bps

    def retune(self, session: Session) -> None:
        self._adopt(session)
        if self.hop:
            self.hop.retune(session.scheme, self.params)
            self.hop.fit(self.capacity_bps)

    def follow_tree(self, tree: Tree) -> None:
        self.vectors[tree.channel] = tree.ports
        self.ports = frozenset().union(*self.vectors.values())
        if self._upstreams.get(tree.channel) != tree.upstream:
            self._upstreams[tree.channel] = tree.upstream
            self._learning.forget_path(tree.channel)

    def set_shares(self, shares_bps: dict[int, float]) -> None:
        self._shares_bps = shares_bps
        self._fit()

    def learn(self, dataplane: DataPlane, now: float) -> None:
        self.learned_at = now
        self._learning.read(dataplane, self.vectors, self.rates_bps, self.params, self._timing, now)
        self._fit()
        is_steering = self.hop is not None and len(self.capacity_bps) > 0
        if is_steering and self._slowdown.follow(
            _lowest(self._shares_bps), _lowest(self.capacity_bps)
        ):
            self.target_bytes = self._slowdown.target_bytes(self.params)

    def on_round(self, event: RoundEvent, dataplane: DataPlane, now: float) -> None:
        """With no child heard, the law is not run."""
        if now - self.learned_at >= self.learning_step_s - self.period_s / 2:
            self.learn(dataplane, now)
        if not (self.hop and event.worst is not None and self.capacity_bps):
            return
        live: dict[int, Report] = {}
        if self.hop.reads_branches:
            branches = dataplane.branches(event)
            live = {port: branches[port] for port in self.capacity_bps if port in branches}
            if not live:
                return
        self.hop.update(event.worst, live, self.capacity_bps, now)

    def limit(self, port: int) -> str:
        rate_bps = self.rates_bps[port]
        return limit_text(
            no_feedback=port in self.silent,
            at_min_rate=self.hop is not None and rate_bps == self._timing.min_rate_bps,
            at_learned=is_held_by(self.learned_bps(port), rate_bps, self._shares_bps[port]),
        )

    def channels(self) -> list[Channel]:
        """Hop by hop, BCPs carry this node's rate; end to end, the rate of its slowest port.

        A breaker shows in them only when every port has one, since nothing else then gets through.
        """
        are_all_cut = len(self._breakers_bps) == len(self.capacity_bps) > 0
        rates_bps = self.rates_bps if are_all_cut else self._planned_bps
        for index, channel in enumerate(self._channels):
            if self.hop:
                fastest_bps = max(rates_bps.values()) if are_all_cut else self.hop.rate_bps
                rate_bps = min(self.hop.asked_bps, fastest_bps)
            else:
                own = [rates_bps[port] for port in self.vectors[channel.id] if port in rates_bps]
                rate_bps = min(own, default=math.inf)
            self._channels[index] = self._with_rates(channel, rate_bps)
        return self._channels

    def meter(self, rate_bps: float, queue_bytes: int) -> Meter:
        """Its ports mostly have the same."""
        if rate_bps != self._metered_bps or queue_bytes != self._metered_queue_bytes:
            self._metered_bps, self._metered_queue_bytes = rate_bps, queue_bytes
            self._meter = self._new_meter(rate_bps, queue_bytes)
        return self._meter

    def _new_meter(self, rate_bps: float, queue_bytes: int) -> Meter:
        if self._is_paced:
            # The queue must fill before the meter drops, whichever of the two comes first.
            return record(Meter, (rate_bps, 2 * (queue_bytes + self._packet_bytes), 0))
        step_bytes = 2 * self._packet_bytes + round(rate_bps * self.period_s / 32)
        return record(Meter, (rate_bps, (self._layers + 1) * step_bytes, step_bytes))

    def _with_rates(self, channel: Channel, rate_bps: float) -> Channel:
        """The same one if nothing has changed, which spares a data plane its work."""
        path_bps, timeout_rounds = self._learning.path_bps(channel.id), self._timing.timeout_rounds
        if (
            channel.rate_bps == rate_bps
            and channel.path_bps == path_bps
            and channel.target_bytes == self.target_bytes
            and channel.period_s == self.period_s
            and channel.timeout_rounds == timeout_rounds
        ):
            return channel
        common = self.period_s, timeout_rounds, self.target_bytes
        return record(Channel, (*channel[:8], *common, rate_bps, channel.owns_queue, path_bps))

    def _adopt(self, session: Session) -> None:
        self.session = session
        self.params = params = session.params(self._switch)
        self._timing = Timing(params)
        self.period_s = self._timing.period_s
        self.learning_step_s = step_of(self.period_s)
        self.target_bytes = self._slowdown.target_bytes(params)
        self._metered_bps = math.nan
        self._is_paced = session.scheme.queueing is Queueing.PACED
        self._packet_bytes: int = params.packet_size
        self._layers: int = params.layers_in_group
        self._max_rate_bps: float = params.max_rate
        """For each source."""

    def _fit(self) -> None:
        """The law works within the learned rates. A breaker slows its own port, and no other."""
        self.silent, self._breakers_bps, capacity_bps = set(), {}, {}
        for port, share_bps in self._shares_bps.items():
            limit = self._learning.limit(port, self.learning_step_s)
            if limit.is_silent:
                self.silent.add(port)
            if limit.breaker_bps < math.inf:
                self._breakers_bps[port] = limit.breaker_bps
            capacity_bps[port] = min(share_bps, limit.learned_bps)
        if capacity_bps != self.capacity_bps:
            self.capacity_bps = capacity_bps
            if self.hop:
                self.hop.fit(capacity_bps)
