"""Fits session queues, whose rates are in bits, onto bmv2's eight queues, which count packets."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping

from weircast.dataplane.base import Channel, Port
from weircast.dataplane.bmv2 import thrift_client as thrift
from weircast.dataplane.bmv2.schedule import Schedule
from weircast.packets.limits import MAX_PORTS

UNSHAPED = 7
PACED_SLOTS = range(UNSHAPED)
MAX_PACKETS = 500_000
"""v1model gives a queue's depth in 19 bits."""
_UNSHAPED_PACKETS = 4096
_SERIALS = 1 << 32


def unshaped_depth(port: int) -> thrift.Call:
    return thrift.set_queue_depth(port, UNSHAPED, _UNSHAPED_PACKETS)


def _queue_packets(port: Port, channel: Channel) -> int:
    return min(MAX_PACKETS, max(1, port.queue_bytes // channel.packet_bytes))


class PacedQueues:
    """P4 picks the queue before replication, so a session has the same slot on every port."""

    def __init__(
        self,
        ports: Mapping[int, Port],
        client: thrift.ThriftClient,
        on_warning: Callable[[str], None],
    ) -> None:
        self._thrift = client
        self._on_warning = on_warning
        self._ports = ports
        self._slots: dict[int, int] = {}
        self._vectors: dict[int, dict[int, frozenset[int]]] = defaultdict(dict)
        self._packets_per_s: dict[tuple[int, int], float] = {}
        self._packets: dict[tuple[int, int], int] = {}
        self._dirty: set[tuple[int, int]] = set()
        self._schedules: dict[tuple[int, int], Schedule] = defaultdict(Schedule)
        self._grafts: list[tuple[Channel, int]] = []
        self._limits: dict[tuple[int, int], int] = {}
        self._offered: dict[tuple[int, int], int] = {}

    def place(self, channel: Channel, ports: frozenset[int]) -> int:
        """Note a channel's ports, and return its queue's slot."""
        queue = channel.queue
        before = self._vectors[queue].get(channel.id, frozenset())
        for port in before - ports:
            self._offered.pop((channel.id, port), None)
        self._grafts += ((channel, port) for port in ports - before)
        self._vectors[queue][channel.id] = ports
        on = self.ports_of(queue)
        if on and queue not in self._slots:
            self._slots[queue] = min(PACED_SLOTS, key=lambda slot: self._crowding(slot, on))
        self._dirty.update((other, port) for other in self._slots for port in self.ports_of(other))
        return self._slots.get(queue, 0)

    def set_rate(self, channel: Channel, port: int, wall_rate_bps: float) -> None:
        place = channel.queue, port
        self._packets_per_s[place] = wall_rate_bps / 8 / channel.packet_bytes
        self._packets[place] = _queue_packets(self._ports[port], channel)
        self._dirty.add(place)
        if self._packets[place] == MAX_PACKETS:
            self.warn(f"holds at most {MAX_PACKETS:,} packets in a session's queue")
        if self._packets_per_s[place] < 1:
            self.warn("drains a queue at no less than one packet a second, and a rate was lower")

    def restart(self, calls: list[thrift.Call]) -> None:
        """Fill a switch that has just connected, together with other calls."""
        self._schedules.clear()
        self._limits.clear()
        self._offered.clear()
        self._dirty = set(self._packets)
        self.write([*calls, *map(unshaped_depth, self._ports)])

    def forget(self, queue: int, port: int) -> None:
        """Call this when the queue or the port is gone."""
        for settings in (self._packets_per_s, self._packets, self._limits):
            settings.pop((queue, port), None)

    def remove(self, channel: Channel) -> None:
        self.place(channel, frozenset())
        del self._vectors[channel.queue][channel.id]
        if not self._vectors[channel.queue]:
            self._slots.pop(channel.queue, None)

    def write(self, calls: list[thrift.Call]) -> None:
        """Send the changed rates and limits, together with other calls."""
        dirty, self._dirty = self._dirty, set()
        changed = {(self._slots[q], port) for q, port in dirty if q in self._slots}
        tenants = {place: self._tenants(*place) for place in changed}
        offered = self._read_offered({queue for queues in tenants.values() for queue in queues})
        if offered is None:
            return  # `restart` comes when bmv2 is back
        calls += self._graft_calls(offered)
        for (slot, port), queues in tenants.items():
            if queues and all((queue, port) in self._packets for queue in queues):
                limit = max(self._packets[queue, port] for queue in queues)
                calls += self._limit_calls(slot, port, queues, limit)
                calls += self._rate_calls(slot, port, queues, limit, offered)
        if self._thrift.call(calls) is not None:
            self._grafts.clear()

    def ports_of(self, queue: int) -> frozenset[int]:
        return frozenset().union(*self._vectors[queue].values())

    def sharers(self, queue: int, port: int) -> int:
        """How many session queues see the same depth on this port."""
        return max(1, len(self._tenants(self._slots.get(queue, UNSHAPED), port)))

    def warn(self, limit: str) -> None:
        self._on_warning(f"bmv2 {limit}")

    def _read_offered(self, queues: set[int]) -> dict[int, int] | None:
        """The serial number of the latest packet of each channel of these queues."""
        channels = [channel for queue in queues for channel in self._vectors[queue]]
        serials = self._thrift.call([thrift.read_register("offered", each) for each in channels])
        return None if serials is None else dict(zip(channels, serials, strict=True))

    def _graft_calls(self, offered: Mapping[int, int]) -> Iterator[thrift.Call]:
        """What a new branch missed while it was pruned is neither queued nor dropped."""
        for channel, port in self._grafts:
            serial = offered.get(channel.id, 0)
            yield thrift.write_register("departed", channel.id * MAX_PORTS + port, 0)
            yield thrift.write_register("queue_offered", channel.queue * MAX_PORTS + port, serial)

    def _limit_calls(
        self, slot: int, port: int, queues: list[int], limit: int
    ) -> Iterator[thrift.Call]:
        for queue in queues:
            if self._limits.get((queue, port)) != limit:
                self._limits[queue, port] = limit
                yield thrift.set_queue_depth(port, slot, limit)
                yield thrift.write_register("queue_limit", queue * MAX_PORTS + port, limit)

    def _rate_calls(
        self, slot: int, port: int, queues: list[int], limit: int, offered: Mapping[int, int]
    ) -> Iterator[thrift.Call]:
        if len(queues) > 1:
            self.warn(f"has {len(PACED_SLOTS)} session queues a port, so some sessions shared one")
        wanted = sum(self._packets_per_s[queue, port] for queue in queues)
        arrivals = sum(self._arrivals(queue, port, offered) for queue in queues)
        schedule = self._schedules[slot, port]
        if schedule.written != schedule.update(wanted, arrivals, limit, time.monotonic()):
            yield thrift.set_queue_rate(port, slot, schedule.written)

    def _arrivals(self, queue: int, port: int, offered: Mapping[int, int]) -> int:
        """Since this was last asked."""
        total = 0
        for channel, ports in self._vectors[queue].items():
            if port in ports:
                before = self._offered.get((channel, port), offered[channel])
                self._offered[channel, port] = offered[channel]
                total += (offered[channel] - before) % _SERIALS
        return total

    def _tenants(self, slot: int, port: int) -> list[int]:
        return [q for q, its in self._slots.items() if its == slot and port in self.ports_of(q)]

    def _crowding(self, slot: int, ports: frozenset[int]) -> tuple[int, int]:
        beside = sum(len(self._tenants(slot, port)) for port in ports)
        return beside, list(self._slots.values()).count(slot)
