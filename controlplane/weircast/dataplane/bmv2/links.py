"""The qdiscs behind bmv2's ports, and the P4 program's account of how full they are."""

import asyncio
import time

from weircast.dataplane import ahead, encoding
from weircast.dataplane.base import Port
from weircast.dataplane.bmv2 import thrift_client as thrift
from weircast.dataplane.bmv2.entries import Entries
from weircast.dataplane.netlink import TrafficControl
from weircast.dataplane.shaper import EXPEDITED, SHARED, Shaper
from weircast.packets.limits import MAX_FRAME_BYTES, MAX_PORTS

_AUDIT_INTERVAL_S = 0.2
_TICKS_PER_US = 2**16
_TOLERANCE_BYTES = 1.5 * MAX_FRAME_BYTES


class Links:
    def __init__(self, time_scale: float, entries: Entries, client: thrift.ThriftClient) -> None:
        self.ports: dict[int, Port] = {}
        self.shapers: dict[int, Shaper] = {}
        self.clock_offset_s = 0.0
        """What the monotonic clock read when bmv2's read zero."""
        self._scale = time_scale
        self._entries = entries
        self._thrift = client
        self._audit_timer: asyncio.TimerHandle | None = None
        self._tc = TrafficControl()
        self._errors: dict[int, float] = {}

    def set(self, number: int, port: Port) -> None:
        # Out of the way of the P4 program's own limit, which counts its drops.
        limit_bytes = 2 * port.queue_bytes + 16 * MAX_FRAME_BYTES
        if number in self.shapers:
            self.shapers[number].set_limit(limit_bytes)
        else:
            link = Shaper(self._tc, port.interface, port.rate_bps / self._scale, limit_bytes)
            self.shapers[number] = link
            link.classify_as_a_switch()
        self.ports[number], self._errors[number] = port, 0
        self.set_rate(number, port.rate_bps)

    def remove(self, number: int) -> None:
        del self.ports[number]
        self.shapers.pop(number).remove()
        for table in ("links", "shared_queues", "red_ports"):
            self._entries.remove(table, {"port": number})
        for is_expedited in (0, 1):
            self._entries.remove("allowances", {"port": number, "is_expedited": is_expedited})

    def close(self) -> None:
        if self._audit_timer:
            self._audit_timer.cancel()
        for each in self.shapers.values():
            each.remove()
        self._tc.close()

    def set_rate(self, number: int, rate_bps: float) -> None:
        port, link = self.ports[number], self.shapers[number]
        link.set_rate(rate_bps / self._scale)
        match, put = {"port": number}, self._entries.put
        byte_time, burst_time = _ticks(link, 1), _ticks(link, link.burst_bytes)
        put("links", match, "charge_link", port=number, byte_time=byte_time, burst_time=burst_time)
        rate, burst = encoding.bucket_rate(link.rate_bps / 8), round(link.burst_bytes)
        put(
            "shared_queues",
            match,
            "set_shared_queue",
            limit=port.queue_bytes,
            expedited_limit=ahead.expedited_limit_bytes(port.queue_bytes),
            rate=rate,
            burst=burst,
        )
        if port.red:
            red = port.red.fixed_point(port.queue_bytes, link.rate_bps)
            put("red_ports", match, "set_red", **red._asdict())
        else:
            self._entries.remove("red_ports", match)
        self._follow_allowances(number)

    def set_allowance(self, number: int, part: float) -> None:
        self.shapers[number].set_allowance(part)
        self._follow_allowances(number)

    def _follow_allowances(self, number: int) -> None:
        link = self.shapers[number]
        for is_expedited, class_id in enumerate((SHARED, EXPEDITED)):
            match = {"port": number, "is_expedited": is_expedited}
            if part := link.allowances[class_id]:
                self._entries.put(
                    "allowances",
                    match,
                    "set_allowance",
                    index=is_expedited * MAX_PORTS + number,
                    byte_time=_ticks(link, 1 / part),
                    burst_time=_ticks(link, ahead.burst_bytes(link.rate_bps) / part),
                    link_byte_time=_ticks(link, 1),
                    link_burst_time=_ticks(link, link.burst_bytes),
                )
            else:
                self._entries.remove("allowances", match)

    def keep_auditing(self, turn: int = 0) -> None:
        """One port at a time, so that no control round waits long."""
        numbers = list(self.ports) or [0]
        self.audit(numbers[turn % len(numbers)])
        self._audit_timer = asyncio.get_running_loop().call_later(
            _AUDIT_INTERVAL_S * min(self._scale, 5) / len(numbers), self.keep_auditing, turn + 1
        )

    def audit(self, number: int, *, at_once: bool = False) -> None:
        """Correct P4's account of a qdisc, which drifts if the machine stalls.

        Packets on their way to the qdisc make brief differences, so one must show twice running.
        """
        if (link := self.shapers.get(number)) is None:
            return
        backlogs = {class_id: each.backlog_bytes for class_id, each in link.stats().items()}
        real_bytes = sum(backlogs.values())
        answers = self._thrift.call(
            [thrift.read_register("link_free_at", number), thrift.read_clock_us()]
        )
        if answers is None:
            return
        free_at, now = answers[0], answers[1] * _TICKS_PER_US
        self.clock_offset_s = time.monotonic() - answers[1] / 1e6
        counted_bytes = max(0.0, (free_at - now) / _ticks_per_byte(link) - link.burst_bytes)
        error, before = real_bytes - counted_bytes, self._errors[number]
        self._errors[number] = error
        if at_once or (error * before > 0 and min(abs(error), abs(before)) > _TOLERANCE_BYTES):
            held_bytes = real_bytes + link.burst_bytes if real_bytes else 0
            ahead_bytes = real_bytes - backlogs.get(SHARED, 0) - backlogs.get(EXPEDITED, 0)
            self._thrift.call(
                [
                    thrift.write_register("link_free_at", number, now + _ticks(link, held_bytes)),
                    thrift.write_register("fcp_leaves_at", number, now + _ticks(link, ahead_bytes)),
                ]
            )
            self._errors[number] = 0


def _ticks_per_byte(link: Shaper) -> float:
    return 8e6 * _TICKS_PER_US / link.rate_bps


def _ticks(link: Shaper, count_bytes: float) -> int:
    return round(count_bytes * _ticks_per_byte(link))
