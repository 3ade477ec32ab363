"""One session queue of a switch: the ports it is on, its rate on each, and the law behind them."""

import math
from collections.abc import Iterator, Mapping, Sequence

from weircast.dataplane.base import Channel, DataPlane, Meter, Port, RoundEvent
from weircast.node import limit_text
from weircast.packets.wire import CONTROL_FRAME_BYTES
from weircast.schemes.base import Queueing
from weircast.schemes.hop import HopRates
from weircast.session import Session


class SessionQueue:
    """Serves one channel of a hop-by-hop session, or all channels of an end-to-end one."""

    def __init__(self, session: Session, switch: str, channels: Sequence[Channel]) -> None:
        self.id = channels[0].queue
        self.session = session
        self.params = session.params(switch)
        self.vectors: dict[int, frozenset[int]] = {each.id: frozenset() for each in channels}
        self.capacity_bps: dict[int, float] = {}
        self.hop = HopRates(session.scheme, self.params) if session.scheme.hop else None
        self.silent: set[int] = set()
        """The ports whose child has not answered for the session's `timeout`."""
        self._heard_at: dict[int, float] = {}
        self._switch = switch
        self._channels = channels

    @property
    def ports(self) -> frozenset[int]:
        return frozenset().union(*self.vectors.values())

    @property
    def weight(self) -> float:
        """Against the shared queue's weight of one. A session's queues divide its weight."""
        share: float = self.params.share
        return share / (1 - share) * len(self._channels) / len(self.session.sources)

    @property
    def fcp_bps(self) -> float:
        period_s: float = self.params.period
        return CONTROL_FRAME_BYTES * 8 / period_s

    @property
    def rates_bps(self) -> Mapping[int, float]:
        if self.hop:
            return self.hop.by_port
        most_bps = self.params.max_rate * len(self._channels)  # the limit is for each source
        return {port: min(rate, most_bps) for port, rate in self.capacity_bps.items()}

    def retune(self, session: Session) -> None:
        self.session = session
        self.params = session.params(self._switch)
        if self.hop:
            self.hop.retune(session.scheme, self.params)
            self.hop.fit(self.capacity_bps)

    def set_capacity(self, capacity_bps: dict[int, float]) -> None:
        self.capacity_bps = capacity_bps
        if self.hop:
            self.hop.fit(capacity_bps)

    def on_round(self, event: RoundEvent, dataplane: DataPlane, now: float) -> None:
        """With no child heard, the rate holds."""
        self._heard_at = {
            port: now if port in event.received else self._heard_at.get(port, now)
            for port in self.capacity_bps
        }
        self.silent = {
            port for port, at in self._heard_at.items() if now - at > self.params.timeout
        }
        if self.hop and event.worst and self.capacity_bps:
            branches = dataplane.branches(event) if self.hop.law.reads_branches else {}
            live = {port: branches[port] for port in branches.keys() & self.capacity_bps.keys()}
            if live or not self.hop.law.reads_branches:
                self.hop.update(event.worst, live, self.capacity_bps, now)

    def limit(self, port: int) -> str:
        at_min_rate = bool(self.hop) and self.rates_bps[port] == self.params.min_rate
        return limit_text(no_feedback=port in self.silent, at_min_rate=at_min_rate)

    def channels(self) -> Iterator[Channel]:
        """Hop by hop, BCPs carry this node's rate; end to end, the rate of its slowest port."""
        rates_bps, params = self.rates_bps, self.params
        for channel in self._channels:
            if self.hop:
                rate_bps = self.hop.asked_bps
            else:
                own = (rates_bps[port] for port in self.vectors[channel.id] if port in rates_bps)
                rate_bps = min(own, default=math.inf)
            yield channel._replace(
                period_s=params.period,
                timeout_rounds=params.timeout_rounds,
                target_bytes=params.desired,
                rate_bps=rate_bps,
            )

    def meter(self, rate_bps: float, port: Port) -> Meter:
        packet_bytes: int = self.params.packet_size
        if self.session.scheme.queueing is Queueing.PACED:
            # The queue must fill before the meter drops, whichever of the two comes first.
            return Meter(rate_bps, 2 * (port.queue_bytes + packet_bytes))
        step_bytes = 2 * packet_bytes + round(rate_bps * self.params.period / 32)
        return Meter(rate_bps, (self.params.layers_in_group + 1) * step_bytes, step_bytes)
