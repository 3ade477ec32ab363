"""Where a source is, on a bridge that has no route to it."""

import math
from dataclasses import dataclass

_LOST_AFTER_S = 1.0


@dataclass
class Location:
    port: int | None = None
    is_sought: bool = True
    """It has been silent, so may be behind any port."""
    _heard_at: float = -math.inf

    def follow(self, heard_on: frozenset[int], now: float) -> bool:
        """Returns whether anything changed. While a source sends, no other port can claim it."""
        before = self.port, self.is_sought
        if self.port not in heard_on and heard_on and self.is_sought:
            self.port = min(heard_on)
        if self.port in heard_on:
            self._heard_at = now
        self.is_sought = now - self._heard_at > _LOST_AFTER_S
        return (self.port, self.is_sought) != before
