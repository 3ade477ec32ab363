"""Fits session queues, whose rates are in bits, onto bmv2's eight queues, which count packets."""

from collections import defaultdict
from collections.abc import Sequence

from weircast.dataplane.base import Channel, Port
from weircast.dataplane.bmv2 import thrift_client as thrift

UNSHAPED = 7
PACED_SLOTS = range(UNSHAPED)
MAX_PACKETS = 0xFFFF
_UNSHAPED_PACKETS = 4096


def queue_packets(port: Port, channel: Channel) -> int:
    return min(MAX_PACKETS, max(1, port.queue_bytes // channel.packet_bytes))


class PacedQueues:
    """P4 picks the queue before replication, so a session has the same slot on every port."""

    def __init__(self, ports: Sequence[Port]) -> None:
        self.warnings: dict[str, None] = {}
        self._ports = ports
        self._slots: dict[int, int] = {}
        self._vectors: dict[int, dict[int, frozenset[int]]] = defaultdict(dict)
        self._packets_per_s: dict[tuple[int, int], float] = {}
        self._packets: dict[tuple[int, int], int] = {}
        self._dirty: set[tuple[int, int]] = set()
        self._rounding: dict[tuple[int, int], float] = defaultdict(float)
        self._written: dict[tuple[str, int, int], int] = {}

    def place(self, channel: Channel, ports: frozenset[int]) -> int:
        """Note a channel's ports, and return its queue's slot."""
        queue = channel.queue
        self._vectors[queue][channel.id] = ports
        on = self.ports_of(queue)
        if on and queue not in self._slots:
            self._slots[queue] = min(PACED_SLOTS, key=lambda slot: self._crowding(slot, on))
        self._dirty.update((other, port) for other in self._slots for port in self.ports_of(other))
        return self._slots.get(queue, 0)

    def set_rate(self, channel: Channel, port: int, wall_rate_bps: float) -> None:
        place = channel.queue, port
        self._packets_per_s[place] = wall_rate_bps / 8 / channel.packet_bytes
        self._packets[place] = queue_packets(self._ports[port], channel)
        self._dirty.add(place)
        if self._packets[place] == MAX_PACKETS:
            self._warn(f"holds at most {MAX_PACKETS:,} packets in a session's queue")
        if self._packets_per_s[place] < 1:
            self._warn("drains a queue at no less than one packet a second, and a rate was lower")

    def forget_writes(self) -> list[thrift.Call]:
        """The calls for a switch that has just started."""
        self._written.clear()
        self._dirty = set(self._packets)
        ports = range(len(self._ports))
        return [thrift.set_queue_depth(port, UNSHAPED, _UNSHAPED_PACKETS) for port in ports]

    def calls(self) -> list[thrift.Call]:
        calls = []
        dirty, self._dirty = self._dirty, set()
        for slot, port in {(self._slots[q], port) for q, port in dirty if q in self._slots}:
            places = [(queue, port) for queue in self._tenants(slot, port)]
            if not places or not all(place in self._packets for place in places):
                continue
            if len(places) > 1:
                self._warn(
                    f"has {len(PACED_SLOTS)} session queues a port, so some sessions shared one"
                )
            # The rate is a whole number, so what rounding takes from one write goes to the next.
            exact = sum(self._packets_per_s[place] for place in places) + self._rounding[slot, port]
            self._rounding[slot, port] = exact - round(exact)
            for write, value in (
                (thrift.set_queue_rate, max(1, round(exact))),  # zero would mean no limit
                (thrift.set_queue_depth, max(self._packets[place] for place in places)),
            ):
                if self._written.get((write.__name__, slot, port)) != value:
                    self._written[write.__name__, slot, port] = value
                    calls.append(write(port, slot, value))
        return calls

    def ports_of(self, queue: int) -> frozenset[int]:
        return frozenset().union(*self._vectors[queue].values())

    def sharers(self, queue: int, port: int) -> int:
        """How many session queues see the same depth on this port."""
        return max(1, len(self._tenants(self._slots.get(queue, UNSHAPED), port)))

    def _tenants(self, slot: int, port: int) -> list[int]:
        return [q for q, its in self._slots.items() if its == slot and port in self.ports_of(q)]

    def _crowding(self, slot: int, ports: frozenset[int]) -> tuple[int, int]:
        beside = sum(len(self._tenants(slot, port)) for port in ports)
        return beside, list(self._slots.values()).count(slot)

    def _warn(self, limit: str) -> None:
        self.warnings[f"bmv2 {limit}"] = None
