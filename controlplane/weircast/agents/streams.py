"""What a receiver knows of each source, and of each of its layers."""

import math
from typing import Final

from mypy_extensions import i64

from weircast.agents.upstream import Upstream
from weircast.packets.wire import U32
from weircast.packets.wrapping import distance

_WINDOW: Final = 4096
_WINDOW_MASK = (1 << _WINDOW) - 1


class Origin:
    def __init__(self, address: i64) -> None:
        self.address = address
        self.data_bytes = 0
        self.fcp_at = -math.inf
        self.upstream: Upstream | None = None


class Stream:
    """Counts lost and duplicated packets in one layer, whose sequence numbers wrap."""

    def __init__(self, origin: Origin, layer: i64, epoch: i64, first: i64) -> None:
        self.origin: Final = origin
        self.layer, self.epoch = layer, epoch
        self.first = self.next = first
        self._missing = 0
        """Bit n is set while the packet n + 1 before `next` has not arrived."""
        self._span: i64 = 0

    def see(self, sequence: i64, count: i64 = 1) -> int | None:
        """How many more packets now count as lost (-1 for a late one), or None for a duplicate.

        `count` packets in a row are taken at once only if they start at `next`.
        """
        if sequence == self.next:
            self.next = (sequence + count) & U32
            self._span += count
            if self._missing:
                self._missing = (self._missing << int(count)) & _WINDOW_MASK
            return 0
        gap: int = distance(self.next, sequence)
        if gap > 0:
            shift = min(gap, _WINDOW)
            self._missing = (((self._missing + 1 << shift) - 1) << 1) & _WINDOW_MASK
            self.next = (sequence + 1) & U32
            self._span += gap + 1
            return gap
        if -gap > min(self._span, _WINDOW):
            return 0  # from before this stream's memory, so neither can be told
        bit = 1 << (-gap - 1)
        if not self._missing & bit:
            return None
        self._missing ^= bit
        return -1
