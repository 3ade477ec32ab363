"""One active layer at the source: its CR, its round trip and its rate (sections 2.2 and 2.3)."""

import math

from weircast.schemes.gmcc.packets import NOBODY
from weircast.schemes.gmcc.params import MIN_RTT_S, GmccParams
from weircast.schemes.gmcc.rate import RateLaw
from weircast.schemes.gmcc.taf import Estimate, displaces


class Layer:
    def __init__(self, law: RateLaw, now: float) -> None:
        self.law = law
        self.srtt_s = self._params.initial_rtt
        self.rate_bps = 8 * self._params.packet_size / self.srtt_s
        self.keeper = NOBODY
        self.cr_taf: Estimate | None = None
        self.cr_updates = 0
        self.met_ceiling = False
        self.heard_at = now
        """When the keeper last spoke, or when the layer lost it."""
        self._has_rtt_sample = False
        self._quiet_since = now
        self._reduced_at = self._congested_at = -math.inf

    @property
    def _params(self) -> GmccParams:
        params: GmccParams = self.law.params
        return params

    @property
    def increase_at(self) -> float:
        """A layer that nobody answers for does not speed up."""
        return math.inf if self.keeper == NOBODY else self._quiet_since + self.srtt_s

    def on_heartbeat(self, receiver: int, now: float) -> None:
        if self.keeper == NOBODY:
            self.keeper, self._quiet_since = receiver, now
        if receiver == self.keeper:
            self.heard_at = now

    def on_congestion(self, receiver: int, taf: Estimate, rtt_s: float, now: float) -> bool:
        """Take a congestion indication, and tell whether it reduced the rate."""
        if receiver != self.keeper and not self._yields_to(taf, now):
            return False
        self.keeper, self.cr_taf = receiver, taf
        self.cr_updates += 1
        self.heard_at = self._quiet_since = self._congested_at = now
        self._sample_rtt(max(rtt_s, MIN_RTT_S))
        if now - self._reduced_at < self.srtt_s or self._was_answered(now - rtt_s):
            return False
        self.rate_bps = self.law.decrease(self.rate_bps, self.srtt_s, now)
        self._reduced_at = now
        return True

    def _sample_rtt(self, rtt_s: float) -> None:
        if self._has_rtt_sample:
            self.srtt_s += self._params.epsilon * (rtt_s - self.srtt_s)
        else:
            # A stray loss at an empty queue must not set a pace of increase that floods a full one.
            self.srtt_s = max(rtt_s, self.srtt_s / 4) if self._params.is_revised else rtt_s
        self._has_rtt_sample = True

    def _yields_to(self, rival: Estimate, now: float) -> bool:
        params = self._params
        if self.cr_taf is None or displaces(rival, self.cr_taf, params):
            return True
        # By now the rival has seen the CR's last TAF, so it reports because that is out of date.
        return params.is_revised and now - self._congested_at > params.heartbeat

    def _was_answered(self, shown_at: float) -> bool:
        """Whether a loss came before the last reduction, given when the packet showing it left."""
        params = self._params
        gap_s = 8 * params.packet_size / max(self.rate_bps, params.min_rate)
        return params.is_revised and shown_at - params.loss_after * gap_s < self._reduced_at

    def increase(self, now: float) -> None:
        self.rate_bps = self.law.increase(self.rate_bps, self.srtt_s, now)
        self._quiet_since = now

    def vacate(self, now: float) -> None:
        self.keeper, self.cr_taf, self.met_ceiling, self.heard_at = NOBODY, None, False, now

    def limit(self, room_bps: float) -> None:
        """Fit into what the layers below leave of the source's ceiling."""
        floor_bps = self._params.min_rate
        wanted_bps = max(floor_bps, self.rate_bps)
        self.met_ceiling |= wanted_bps >= room_bps
        self.rate_bps = min(wanted_bps, room_bps) if room_bps >= floor_bps else 0.0
