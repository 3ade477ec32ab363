"""The qdiscs that keep an interface to its link rate, in bytes.

Control packets leave first, then the session queues in turn, then the shared queue, and then the
expedited one. But those two each have an allowance, within which they wait for nothing.
"""

import socket
from collections.abc import Mapping
from contextlib import suppress

from weircast.dataplane import ahead, classic
from weircast.dataplane.base import PortLoad, QueueLoad
from weircast.dataplane.netlink import ROOT, ClassStats, Match, TrafficControl
from weircast.errors import InputError
from weircast.packets.limits import MAX_FRAME_BYTES
from weircast.packets.probes import ETHERTYPE as PROBE_ETHERTYPE
from weircast.packets.wire import CONTROL_PORT

HANDLE = 0x5743_0000
LINK, CONTROL, SHARED, ALL_SESSIONS, EXPEDITED = (HANDLE + minor for minor in (1, 2, 3, 4, 5))
FIRST_QUEUE = HANDLE + 0x100

_CONTROL_QUEUE_BYTES = 256_000
_LINK_BURST_S = 0.004
"""A timer that fires later than this costs the link some of its time."""
_QUEUE_BURST_S = 0.002
_TRICKLE_PART, _TRICKLE_BPS = 0.02, 4e6
"""The lower stands in for no allowance. htb keeps a debt as a time, which a raise would not cut."""
_PLAIN_UDP = (
    Match(0, 0x0F00_0000, 0x0500_0000),
    Match(4, 0x1FFF, 0),
    Match(8, 0xFF_0000, 17 << 16),
)
_IGMP = (Match(8, 0xFF_0000, 2 << 16),)
_BCPS = (*_PLAIN_UDP, Match(20, 0xFFFF_0000, CONTROL_PORT << 16))
_FCPS = (*_PLAIN_UDP, Match(16, 0xF000_0000, 0xE000_0000), Match(20, 0xFFFF, CONTROL_PORT))
_AFTER_GROUPS = 0x800
_step = classic.step
_BY_ETHERTYPE = (
    _step(classic.SET_X, 0)
    + _step(classic.LOAD_HALF, 12)
    + _step(classic.IF_EQUAL, PROBE_ETHERTYPE, 0, 1)
    + _step(classic.RETURN, CONTROL)
    + _step(classic.IF_EQUAL, 0x8100, 0, 2)  # a VLAN tag
    + _step(classic.SET_X, 4)
    + _step(classic.LOAD_HALF, 16)
    + _step(classic.IF_EQUAL, 0x0800, 0, 3)  # IPv4
    + _step(classic.LOAD_HALF_AT_X, 14)
    + _step(classic.AND, 0x3F << 2)
    + _step(classic.IF_EQUAL, ahead.DSCP_EF << 2, 4, 5)
    + _step(classic.IF_EQUAL, 0x86DD, 0, 4)  # IPv6
    + _step(classic.LOAD_HALF_AT_X, 14)
    + _step(classic.AND, 0x3F << 6)
    + _step(classic.IF_EQUAL, ahead.DSCP_EF << 6, 0, 1)
    + _step(classic.RETURN, EXPEDITED)
    + _step(classic.RETURN, 0)
)
NO_STATS = ClassStats(0, 0, 0)


def port_load(
    stats: Mapping[int, ClassStats], queues: Mapping[int, QueueLoad], overflow_bytes: int
) -> PortLoad:
    link, control = stats.get(LINK, NO_STATS), stats.get(CONTROL, NO_STATS)
    shared, expedited = stats.get(SHARED, NO_STATS), stats.get(EXPEDITED, NO_STATS)
    shared_load = QueueLoad(
        shared.sent_bytes + expedited.sent_bytes, shared.backlog_bytes + expedited.backlog_bytes
    )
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
        self._ceilings: dict[int, float | None] = dict.fromkeys((CONTROL, SHARED, EXPEDITED))
        self.allowances = {SHARED: 0.0, EXPEDITED: ahead.EXPEDITED_PART}
        """The part of the link within which each of these classes goes first."""
        tc.add_htb(self.ifindex, HANDLE, SHARED)
        self.set_rate(rate_bps)
        self._add_fifo(CONTROL, _CONTROL_QUEUE_BYTES)
        self.set_limit(limit_bytes)

    @property
    def burst_bytes(self) -> float:
        """What an idle link sends at once, beyond its first frame."""
        return self.rate_bps * _LINK_BURST_S / 8

    def set_rate(self, rate_bps: float) -> None:
        self.rate_bps = rate_bps
        bucket = rate_bps, self.burst_bytes
        self._tc.set_htb_class(self.ifindex, LINK, HANDLE, own=bucket, ceiling=bucket)
        for class_id in self._ceilings:
            self._write(class_id)

    def set_limit(self, limit_bytes: int) -> None:
        self._limit_bytes = limit_bytes
        for class_id in self._ceilings.keys() - {CONTROL, EXPEDITED}:
            self._add_fifo(class_id, limit_bytes)
        self._add_fifo(EXPEDITED, ahead.expedited_limit_bytes(limit_bytes))

    def set_allowance(self, part: float) -> None:
        """The shared queue's."""
        self.allowances[SHARED] = part
        self._write(SHARED)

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

    def classify_as_a_switch(self) -> None:
        """A classified group keeps its FCPs, whose stamps count the data waiting here as sent."""
        self.classify_control()
        self._tc.set_u32_filter(self.ifindex, HANDLE, _AFTER_GROUPS, _FCPS, CONTROL)
        self._tc.set_classifier(self.ifindex, HANDLE, _BY_ETHERTYPE)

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
        own = 0.0, 0.0
        if class_id in self.allowances:
            trickle_bps = min(_TRICKLE_PART * self.rate_bps, _TRICKLE_BPS)
            rate_bps = max(self.allowances[class_id] * self.rate_bps, trickle_bps)
            own = rate_bps, ahead.burst_bytes(self.rate_bps)
        self._tc.set_htb_class(
            self.ifindex,
            class_id,
            LINK,
            own=own,
            ceiling=(ceiling_bps, burst_bytes),
            priority={CONTROL: 0, SHARED: 2, EXPEDITED: 3}.get(class_id, 1),
        )

    def _add_fifo(self, class_id: int, limit_bytes: int) -> None:
        self._tc.add_bfifo(self.ifindex, (class_id & 0xFFFF) << 16, class_id, limit_bytes)
