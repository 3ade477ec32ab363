"""Finds congestion epochs in one layer's packets, and the ITAF of each (section 2.1)."""

from dataclasses import dataclass
from typing import NamedTuple

from weircast.packets.wrapping import distance
from weircast.schemes.gmcc.packets import Notice

MAX_JUMP_PACKETS = 4096
"""A longer jump, either way, is a new numbering and not loss."""


class Epoch(NamedTuple):
    """One run of lost packets."""

    at: float
    itaf: float
    shifted: bool


@dataclass
class _Gap:
    first: int
    missing: int
    """Bit n is set while packet `first + n` has not arrived."""
    epoch: Epoch
    followers: int = 0


class LossDetector:
    def __init__(self, sequence: int, notice: Notice, now: float) -> None:
        """Start from a layer's first packet."""
        self._newest, self._notice, self._arrived = sequence, notice, now
        self._output_bps = notice.rate_bps
        self._gaps: list[_Gap] = []

    def see(
        self, sequence: int, frame_bytes: int, notice: Notice, loss_after: int, now: float
    ) -> Epoch | None:
        """The epoch that this packet confirms, if any."""
        ahead = distance(self._newest, sequence)
        if abs(ahead) > MAX_JUMP_PACKETS:
            self._gaps.clear()
        elif ahead <= 0:
            self._fill(sequence)
            return None
        elif ahead > 1:
            # A packet that follows close behind another can seem faster than it was sent.
            itaf = max(0.0, 1 - self._output_bps / self._notice.rate_bps)
            epoch = Epoch(now, itaf, self._notice.shifted)
            self._gaps.append(_Gap(self._newest + 1, (1 << ahead - 1) - 1, epoch))
        self._output_bps = 8 * frame_bytes / max(now - self._arrived, 1e-9)
        self._newest, self._notice, self._arrived = sequence, notice, now
        for gap in self._gaps:
            gap.followers += 1
        if self._gaps and self._gaps[0].followers >= loss_after:
            return self._gaps.pop(0).epoch
        return None

    def _fill(self, sequence: int) -> None:
        for gap in self._gaps:
            if (offset := distance(gap.first, sequence)) >= 0:
                gap.missing &= ~(1 << offset)
        self._gaps = [gap for gap in self._gaps if gap.missing]
