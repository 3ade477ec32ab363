"""What FCPs and BCPs say of the hop that they cross. docs/packets.md has the layout."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Final

from mypy_extensions import mypyc_attr

from weircast.packets.rates import NO_LIMIT
from weircast.packets.wire import U32, Control, Kind
from weircast.runtime.records import record

STAMPED: Final = 0x02  # An FCP has a stamp.
FOLLOWING: Final = 0x04  # The stamp names a child.
ALL_SOURCES: Final = 0x08  # The stamp's count is the whole session's.
LIMITED: Final = 0x20  # A BCP carries the rate that its sender has learned of its path.

RTT_UNIT_S: Final = 256e-6
MAX_RTT_UNITS: Final = 0xFFFF
_BCP: Final = Kind.BCP
_shared: Final[Callable[[object], Control]] = lru_cache(16)(partial(record, Control))
"""The many receivers of a simulation mostly give one answer, and each port keeps its last."""


@mypyc_attr(acyclic=True, free_list_len=1)
class Stamp:
    """What a parent writes into the FCP that leaves by one of its ports."""

    def __init__(
        self,
        sent_bytes: int,
        time_us: int,
        child: int = 0,
        rtt_units: int = 0,
        slowest: int = NO_LIMIT,
        flags: int = STAMPED,
    ) -> None:
        self.sent_bytes = sent_bytes
        """The data that has left by the port. It wraps, as does the time."""
        self.time_us = time_us
        self.child = child
        """The low half of the address of the child that the port follows."""
        self.rtt_units = rtt_units
        self.slowest = slowest
        """That child's coarse rate, or NO_LIMIT once it is silent."""
        self.flags = flags

    @staticmethod
    def of(fcp: Control) -> "Stamp | None":
        if not fcp.flags & STAMPED:
            return None
        child, rtt_units = fcp.rate_bytes_per_s >> 16, fcp.rate_bytes_per_s & 0xFFFF
        return Stamp(fcp.depth_bytes, fcp.target_bytes, child, rtt_units, _tail(fcp), fcp.flags)

    def follows_another(self, address: int) -> bool:
        return self.flags & FOLLOWING != 0 and self.child != address & 0xFFFF

    def into(self, fcp: Control) -> Control:
        return record(
            Control,
            (
                fcp[0],
                fcp[1],
                fcp[2],
                fcp[3],
                self.sent_bytes & U32,
                self.time_us & U32,
                self.child << 16 | self.rtt_units,
                self.slowest >> 8,
                self.slowest & 0xFF,
                self.flags,
            ),
        )

    def arrival(self, arrived_bytes: int, arrived_us: int, marks: int) -> "Arrival":
        return Arrival(
            self.sent_bytes, self.time_us, arrived_bytes, arrived_us, marks, self.rtt_units
        )


@mypyc_attr(acyclic=True, free_list_len=1)
class Arrival:
    """An FCP's stamp, and what the child had counted when it came. All but the last wrap."""

    def __init__(
        self,
        sent_bytes: int,
        sent_us: int,
        arrived_bytes: int,
        arrived_us: int,
        marks: int,
        rtt_units: int,
    ) -> None:
        self.sent_bytes, self.sent_us = sent_bytes, sent_us
        self.arrived_bytes, self.arrived_us = arrived_bytes, arrived_us
        self.marks = marks
        """How many FCPs came with ECN's mark of congestion, in 16 bits."""
        self.rtt_units = rtt_units

    def is_of_same_fcp(self, other: "Arrival") -> bool:
        return self.sent_us == other.sent_us and self.arrived_us == other.arrived_us


def answer_to(
    fcp: Control, depth: int, target: int, rate: int, receivers: int, sources: int, flags: int
) -> Control:
    """The BCP with these fields."""
    return _shared((_BCP, fcp[1], fcp[2], fcp[3], depth, target, rate, receivers, sources, flags))


def with_path(bcp: Control, path: int, stamp_flags: int, *, summed: bool) -> Control:
    """The BCP with `path`, the coarse rate that its sender has learned."""
    if path == NO_LIMIT:
        return bcp
    flags = bcp.flags | LIMITED
    if not summed:
        return record(Control, (*bcp[:7], path >> 8, path & 0xFF, flags))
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
