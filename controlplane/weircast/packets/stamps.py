"""What FCPs and BCPs say of the hop that they cross. docs/packets.md has the layout."""

import math
from typing import Final, NamedTuple, Self

from weircast.packets.wire import U32, Control, rate_to_field

STAMPED: Final = 0x02  # An FCP has a stamp.
FOLLOWING: Final = 0x04  # The stamp names a child.
ALL_SOURCES: Final = 0x08  # The stamp's count is the whole session's.
LIMITED: Final = 0x20  # A BCP carries the rate that its sender has learned of its path.

NO_LIMIT: Final = 0xFF_FFFF
"""A coarse rate is a rate field without its low byte."""
RTT_UNIT_S: Final = 256e-6
MAX_RTT_UNITS: Final = 0xFFFF


class Stamp(NamedTuple):
    """What a parent writes into the FCP that leaves by one of its ports."""

    sent_bytes: int
    """The data that has left by the port. It wraps, as does the time."""
    time_us: int
    child: int = 0
    """The low half of the address of the child that the port follows."""
    rtt_units: int = 0
    slowest: int = NO_LIMIT
    """That child's coarse rate, or NO_LIMIT once it is silent."""
    flags: int = STAMPED

    @classmethod
    def of(cls, fcp: Control) -> Self | None:
        if not fcp.flags & STAMPED:
            return None
        child, rtt_units = divmod(fcp.rate_bytes_per_s, 0x1_0000)
        return cls(fcp.depth_bytes, fcp.target_bytes, child, rtt_units, _tail(fcp), fcp.flags)

    def follows_another(self, address: int) -> bool:
        return bool(self.flags & FOLLOWING) and self.child != address & 0xFFFF

    def into(self, fcp: Control) -> Control:
        sent_bytes, time_us, child, rtt_units, slowest, flags = self
        rest = child << 16 | rtt_units, slowest >> 8, slowest & 0xFF, flags
        return Control(*fcp[:4], sent_bytes & U32, time_us & U32, *rest)


class Arrival(NamedTuple):
    """An FCP's stamp, and what the child had counted when it came. All but the last wrap."""

    sent_bytes: int
    sent_us: int
    arrived_bytes: int
    arrived_us: int
    marks: int
    """How many FCPs came with ECN's mark of congestion, in 16 bits."""
    rtt_units: int


def to_coarse(rate_bps: float) -> int:
    return max(1, rate_to_field(rate_bps) >> 8)


def from_coarse(coarse: int) -> float:
    return math.inf if coarse == NO_LIMIT else coarse * 2048.0


def with_path(bcp: Control, path: int, stamp_flags: int, *, summed: bool) -> Control:
    """The BCP with `path`, the coarse rate that its sender has learned."""
    if path == NO_LIMIT:
        return bcp
    flags = bcp.flags | LIMITED
    if not summed:
        return bcp._replace(receivers=path >> 8, sources=path & 0xFF, flags=flags)
    # A summed BCP has no spare bytes.
    rate = (path << 8) * (1 if stamp_flags & ALL_SOURCES else max(1, bcp.sources))
    return bcp._replace(rate_bytes_per_s=rate, flags=flags) if rate < bcp.rate_bytes_per_s else bcp


def path_of(bcp: Control, *, summed: bool) -> int:
    if not bcp.flags & LIMITED:
        return NO_LIMIT
    return bcp.rate_bytes_per_s >> 8 if summed else _tail(bcp)


def pace_of(bcp: Control, *, summed: bool) -> int:
    """The coarse rate by which the children of one port are ranked."""
    return min(bcp.rate_bytes_per_s >> 8, path_of(bcp, summed=summed))


def _tail(packet: Control) -> int:
    return packet.receivers << 8 | packet.sources
