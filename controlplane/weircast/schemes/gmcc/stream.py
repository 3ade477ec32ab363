"""What a receiver knows of one joined layer, from its first packet on."""

from weircast.packets.wire import Data
from weircast.schemes.gmcc.losses import LossDetector
from weircast.schemes.gmcc.packets import Notice
from weircast.schemes.gmcc.params import GmccParams
from weircast.schemes.gmcc.taf import Attenuation, displaces, may_become_cr

RATE_MARGIN = 1.15
"""Mean rates closer than this ratio do not tell two layers apart."""


class Stream:
    def __init__(self, address: int, packet: Data, notice: Notice, now: float) -> None:
        self.extension, self.notice = packet.extension, notice
        self.losses = LossDetector(packet.sequence, notice, now)
        self.attenuation = Attenuation(now)
        self.samples_since_change = 0
        self.epochs_since_cr = 0
        self.heard_at = now
        self._address = address
        self._mean_rate_bps = notice.rate_bps
        self._rate_samples = 0

    def sample_rate(self, memory: int) -> None:
        self._rate_samples = min(self._rate_samples + 1, memory)
        self._mean_rate_bps += (self.notice.rate_bps - self._mean_rate_bps) / self._rate_samples

    def outruns(self, other: "Stream") -> bool:
        return self._mean_rate_bps > RATE_MARGIN * other._mean_rate_bps

    def is_confined(self, params: GmccParams) -> bool:
        """Whether this receiver is the layer's CR, or may become it."""
        notice, tafs = self.notice, self.attenuation.tafs
        if notice.cr_taf is None:
            return False
        return notice.keeper == self._address or (
            len(tafs) >= params.samples
            and not self.attenuation.is_stale(params)
            and may_become_cr(tafs.estimate, notice.cr_taf, params)
        )

    def rivals_cr(self, params: GmccParams) -> bool:
        """Whether this receiver should take over. A CR that stops losing keeps its old TAF."""
        cr_taf = self.notice.cr_taf
        if cr_taf is None or displaces(self.attenuation.tafs.estimate, cr_taf, params):
            return True
        return params.is_revised and self.epochs_since_cr >= params.samples

    def matches_cr(self, params: GmccParams) -> bool:
        """Whether the layer's CR is not clearly more congested than this receiver."""
        cr_taf = self.notice.cr_taf
        return cr_taf is not None and not displaces(cr_taf, self.attenuation.tafs.estimate, params)
