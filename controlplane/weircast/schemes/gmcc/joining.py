"""The three kinds of evidence that a receiver has room for another layer (section 2.4)."""

from weircast.schemes.gmcc.losses import Epoch
from weircast.schemes.gmcc.params import GmccParams
from weircast.schemes.gmcc.taf import Estimate, Window, has_room, unmoved_by_shifting

BY_TAF = "join: TAF well below the CR's"
BY_HYPOTHETICAL_TAF = "join: hypothetical TAF well below the CR's"
BY_SHIFTING = "join: unharmed by bandwidth shifting (PIBS)"


class JoinEvidence:
    """Gathered in the highest joined layer. Each method returns a reason to join, or None."""

    def __init__(self) -> None:
        self._real_streak = 0
        self._hypothetical_streak = 0
        self._plain_itafs = Window()
        self._shifted_itafs = Window()

    def compare_taf(self, tafs: Window, cr: Estimate | None, params: GmccParams) -> str | None:
        """Type 1, at each of the receiver's own epochs."""
        usable = len(tafs) >= params.samples
        holds = usable and cr is not None and has_room(tafs.estimate, cr, params)
        self._real_streak = self._real_streak + 1 if holds else 0
        return BY_TAF if self._real_streak >= params.comparisons else None

    def compare_hypothetical(self, own: Estimate, cr: Estimate, params: GmccParams) -> str | None:
        """Type 2, at each of the CR's epochs."""
        holds = has_room(own, cr, params)
        self._hypothetical_streak = self._hypothetical_streak + 1 if holds else 0
        return BY_HYPOTHETICAL_TAF if self._hypothetical_streak >= params.comparisons else None

    def compare_shifting(self, epoch: Epoch, params: GmccParams) -> str | None:
        """Type 3, at each of the receiver's own epochs while a higher layer is active."""
        plain, shifted = self._plain_itafs, self._shifted_itafs
        (shifted if epoch.shifted else plain).add(epoch.itaf, params.samples)
        # Shifts are rare, so waiting for their samples is most of this join's delay.
        enough_shifted = max(2, params.samples // 2) if params.is_revised else params.samples
        usable = len(plain) >= params.samples and len(shifted) >= enough_shifted
        holds = usable and unmoved_by_shifting(plain.estimate, shifted.estimate, params)
        return BY_SHIFTING if holds else None
