"""The qdiscs that keep an interface to its link rate, in bytes.

Control packets leave first, then the session queues in turn, then the shared queue.
"""

import socket
from collections.abc import Mapping
from contextlib import suppress

from weircast.dataplane.base import PortLoad, QueueLoad
from weircast.dataplane.netlink import ROOT, ClassStats, Match, TrafficControl
from weircast.errors import InputError
from weircast.packets.limits import MAX_FRAME_BYTES
from weircast.packets.wire import CONTROL_PORT

HANDLE = 0x5743_0000
LINK, CONTROL, SHARED, ALL_SESSIONS = (HANDLE + minor for minor in (1, 2, 3, 4))
FIRST_QUEUE = HANDLE + 0x100

_CONTROL_QUEUE_BYTES = 256_000
_LINK_BURST_S = 0.004
"""A timer that fires later than this costs the link some of its time."""
_QUEUE_BURST_S = 0.002
_PLAIN_UDP = (
    Match(0, 0x0F00_0000, 0x0500_0000),
    Match(4, 0x1FFF, 0),
    Match(8, 0xFF_0000, 17 << 16),
)
_IGMP = (Match(8, 0xFF_0000, 2 << 16),)
_BCPS = (*_PLAIN_UDP, Match(20, 0xFFFF_0000, CONTROL_PORT << 16))
_FCPS = (*_PLAIN_UDP, Match(16, 0xF000_0000, 0xE000_0000), Match(20, 0xFFFF, CONTROL_PORT))
_AFTER_GROUPS = 0x800
NO_STATS = ClassStats(0, 0, 0)


def port_load(
    stats: Mapping[int, ClassStats], queues: Mapping[int, QueueLoad], overflow_bytes: int
) -> PortLoad:
    link, control, shared = (stats.get(each, NO_STATS) for each in (LINK, CONTROL, SHARED))
    shared_load = QueueLoad(shared.sent_bytes, shared.backlog_bytes)
    return PortLoad(link.sent_bytes, control.sent_bytes, shared_load, queues, overflow_bytes)


class Shaper:
    """Rates here are the wall's, with the time scale already applied."""

    def __init__(
        self, tc: TrafficControl, interface: str, rate_bps: float, limit_bytes: int
    ) -> None:
        try:
            self.ifindex = socket.if_nametoindex(interface)
        except OSError:
            raise InputError(f"there is no interface {interface!r}") from None
        self._tc = tc
        self._limit_bytes = limit_bytes
        self._ceilings: dict[int, float | None] = {CONTROL: None, SHARED: None}
        tc.add_htb(self.ifindex, HANDLE, SHARED)
        self.set_rate(rate_bps)
        self._add_fifo(CONTROL, _CONTROL_QUEUE_BYTES)
        self._add_fifo(SHARED, limit_bytes)

    @property
    def burst_bytes(self) -> float:
        """What an idle link sends at once, beyond its first frame."""
        return self.rate_bps * _LINK_BURST_S / 8

    def set_rate(self, rate_bps: float) -> None:
        self.rate_bps = rate_bps
        self._tc.set_htb_class(
            self.ifindex,
            LINK,
            HANDLE,
            ceiling_bps=rate_bps,
            burst_bytes=self.burst_bytes,
            borrows=False,
        )
        for class_id in self._ceilings:
            self._write(class_id)

    def set_limit(self, limit_bytes: int) -> None:
        self._limit_bytes = limit_bytes
        for class_id in self._ceilings.keys() - {CONTROL}:
            self._add_fifo(class_id, limit_bytes)

    def set_queue(self, class_id: int, drain_bps: float | None) -> bool:
        """Set a session queue, and say if it is new. With no rate, only the link holds it back."""
        is_new = class_id not in self._ceilings
        if is_new or self._ceilings[class_id] != drain_bps:
            self._ceilings[class_id] = drain_bps
            self._write(class_id)
        if is_new:
            self._add_fifo(class_id, self._limit_bytes)
        return is_new

    def classify_control(self) -> None:
        """For a sender that cannot choose a packet's class itself."""
        for number, matches in enumerate([_IGMP, _BCPS], 1):
            self._tc.set_u32_filter(self.ifindex, HANDLE, number, matches, CONTROL)

    def classify_fcps(self) -> None:
        """Not those of a classified group, whose stamps count the data that waits here as sent."""
        self._tc.set_u32_filter(self.ifindex, HANDLE, _AFTER_GROUPS, _FCPS, CONTROL)

    def classify_group(self, queue: int, group: int) -> None:
        self.set_queue(ALL_SESSIONS, None)
        matches = [Match(16, 0xFFFF_FFFF, group)]
        self._tc.set_u32_filter(self.ifindex, HANDLE, 0x100 + queue, matches, ALL_SESSIONS)

    def forget_group(self, queue: int) -> None:
        self._tc.delete_u32_filter(self.ifindex, HANDLE, 0x100 + queue)

    def stats(self) -> dict[int, ClassStats]:
        return self._tc.class_stats(self.ifindex)

    def drops(self) -> int:
        return sum(each.drops for each in self.stats().values())

    def remove(self) -> None:
        with suppress(OSError):  # someone may have removed it already
            self._tc.delete_qdisc(self.ifindex, ROOT)

    def _write(self, class_id: int) -> None:
        drain_bps = self._ceilings[class_id]
        if drain_bps is None:
            ceiling_bps, burst_bytes = 2 * self.rate_bps, 2 * self.burst_bytes + MAX_FRAME_BYTES
        else:
            # Enough to make up for waiting behind one frame on the link, and for a late timer.
            waiting_s = _QUEUE_BURST_S + MAX_FRAME_BYTES * 8 / self.rate_bps
            ceiling_bps, burst_bytes = drain_bps, drain_bps * waiting_s / 8
        self._tc.set_htb_class(
            self.ifindex,
            class_id,
            LINK,
            ceiling_bps=ceiling_bps,
            burst_bytes=burst_bytes,
            borrows=True,
            priority={CONTROL: 0, SHARED: 2}.get(class_id, 1),
        )

    def _add_fifo(self, class_id: int, limit_bytes: int) -> None:
        self._tc.add_bfifo(self.ifindex, (class_id & 0xFFFF) << 16, class_id, limit_bytes)
