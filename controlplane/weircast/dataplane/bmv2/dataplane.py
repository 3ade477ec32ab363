"""Turns the controller's wishes into table entries, queue rates and register reads."""

import asyncio
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from ipaddress import IPv4Network

import finsy

from weircast.dataplane import encoding, shaper
from weircast.dataplane.base import (
    Channel,
    Drop,
    Listener,
    Meter,
    Port,
    PortLoad,
    QueueLoad,
    RoundEvent,
    Tree,
)
from weircast.dataplane.bmv2 import thrift_client as thrift
from weircast.dataplane.bmv2.address import Bmv2Address
from weircast.dataplane.bmv2.capture import CaptureSockets
from weircast.dataplane.bmv2.compiler import compile_program
from weircast.dataplane.bmv2.connection import Connection
from weircast.dataplane.bmv2.entries import Entries
from weircast.dataplane.bmv2.links import Links
from weircast.dataplane.bmv2.queues import UNSHAPED, PacedQueues
from weircast.packets import wire
from weircast.packets.limits import MAX_PORTS
from weircast.runtime.realtime import RealClock
from weircast.schemes.base import Exchange, Queueing, Report

_AUDIT_INTERVAL_S = 0.2
_METER_STEP = 1.04
_REPORT_REGISTERS = ("report_round", "report_depth", "report_target", "report_rate")
_EVENT_FIELDS = ("channel", "round", "received", "depth", "target", "rate", "age")


class Bmv2DataPlane:
    def __init__(
        self, address: int, ports: Sequence[Port], clock: RealClock, switch: Bmv2Address
    ) -> None:
        self._address = address
        self._ports = ports
        self._clock = clock
        self._scale = clock.time_scale
        self._entries = Entries()
        self._links = Links(ports, self._scale, self._entries)
        self._queues = PacedQueues(ports)
        self._thrift = thrift.ThriftClient(switch.thrift_port)
        self._connection = Connection(
            switch.grpc,
            switch.device_id,
            compile_program(),
            self._entries,
            on_ready=self._on_ready,
            on_packet=self._on_packet,
        )
        self._listener: Listener | None = None
        self._capture: CaptureSockets | None = None
        self._audit_timer: asyncio.TimerHandle | None = None
        self._channels: dict[int, Channel] = {}
        self._new_rates: set[int] = set()
        self._overflow_bytes = [0] * len(ports)
        self._stamped_overflow: dict[tuple[int, int], int] = {}
        self._metered: list[set[int]] = [set() for _ in ports]

    @property
    def warnings(self) -> Sequence[str]:
        warnings = list(self._queues.warnings)
        if self._capture and not self._capture.found_all:
            warnings.append(
                "bmv2's process was not found, so one full queue can stall its other ports"
            )
        return warnings

    async def open(self) -> None:
        self._links.open()
        for port in range(len(self._ports)):
            self._entries.police("igmp_policer", port, *[encoding.IGMP_BYTES_PER_S] * 2)
        await self._connection.open()
        self._audit(0)

    async def close(self) -> None:
        await self._connection.close()
        if self._audit_timer:
            self._audit_timer.cancel()
        for part in (self._thrift, self._capture, self._links):
            if part:
                part.close()

    def listen(self, listener: Listener) -> None:
        self._listener = listener

    def set_port_rate(self, port: int, rate_bps: float) -> None:
        self._links.set_rate(port, rate_bps)
        self._connection.commit(partial(self._links.audit, self._thrift, port, at_once=True))

    def set_route(self, prefix: IPv4Network, port: int) -> None:
        match = {"destination": (int(prefix.network_address), prefix.prefixlen)}
        self._entries.put("routes", match if prefix.prefixlen else {}, "forward", port=port)

    def set_channel(self, channel: Channel) -> None:
        before, self._channels[channel.id] = self._channels.get(channel.id), channel
        if channel.exchange is Exchange.NONE or channel == before:
            return
        self._new_rates.add(channel.id)
        per_s = encoding.fcp_limit_per_s(channel.period_s * self._scale)
        self._entries.police("fcp_policer", channel.id, per_s, encoding.FCP_BURST)
        self._entries.put(
            "channels",
            {"source": channel.source, "session": channel.session},
            "set_channel",
            group=channel.group,
            switch_address=self._address,
            exchange=int(channel.exchange),
            packet_bytes=channel.packet_bytes,
            owns_queue=int(channel.owns_queue),
            timeout_rounds=channel.timeout_rounds,
            target=channel.target_bytes,
        )

    def set_tree(self, tree: Tree) -> None:
        channel, priority = self._channels[tree.channel], UNSHAPED
        if channel.queueing is Queueing.PACED:
            priority = self._queues.place(channel, tree.ports)
        answers = tree.ports and channel.exchange is not Exchange.NONE
        self._entries.put(
            "trees",
            {"source": tree.source, "group": tree.group},
            "set_tree",
            channel=channel.id,
            upstream=tree.upstream,
            vector=encoding.to_vector(tree.ports),
            data_group=tree.ports,
            fcp_group=tree.ports | {tree.upstream} if answers else frozenset(),
            queueing=int(channel.queueing),
            queue=channel.queue,
            priority=priority,
        )

    def set_meter(self, queue: int, port: int, meter: Meter) -> None:
        channel, rate_bps = self._channels[queue], meter.rate_bps / self._scale
        if queue not in self._metered[port]:
            self._metered[port].add(queue)
            self._links.shapers[port].classify_group(queue, channel.group)
        if channel.queueing is Queueing.PACED:
            self._queues.set_rate(channel, port, rate_bps)
            # The queue keeps the exact rate, so its meter need not be rewritten for every change.
            rate_bps = _METER_STEP ** math.ceil(math.log(rate_bps, _METER_STEP))
        self._entries.put(
            "meters",
            {"queue": queue, "port": port},
            "set_meter",
            index=queue * MAX_PORTS + port,
            rate=encoding.bucket_rate(rate_bps / 8),
            burst=meter.burst_bytes << 24,
            layer_step=meter.layer_step_bytes << 24,
            packet_bytes=channel.packet_bytes if channel.queueing is Queueing.PACED else 0,
            overflow_packets=self._stamp_overflow(channel, port),
        )

    def commit(self, round_closed_at: float | None = None) -> None:
        self._queues.write(self._thrift, self._rate_stamps())
        if round_closed_at is None or self._listener is None:
            self._connection.commit()
        else:
            self._connection.commit(partial(self._listener.on_rates_applied, round_closed_at))

    async def settled(self) -> None:
        await self._connection.settled()

    def send(self, port: int, frame: bytes) -> None:
        self._connection.send(port, frame)

    def branches(self, event: RoundEvent) -> Mapping[int, Report]:
        ports, first = sorted(event.received), event.channel * MAX_PORTS
        calls = [thrift.read_register(name, first + p) for p in ports for name in _REPORT_REGISTERS]
        answers = self._thrift.call([*calls, thrift.read_register("latest_round", event.channel)])
        if answers is None:
            return {}
        return {
            port: encoding.stored_report(answers[-1], *answers[4 * index : 4 * index + 4])
            for index, port in enumerate(ports)
        }

    def load(self, port: int) -> PortLoad:
        stats, queues = self._links.shapers[port].stats(), {}
        indexes = [queue * MAX_PORTS + port for queue in self._metered[port]]
        calls = [thrift.read_counter("meter_passed", index) for index in indexes]
        calls += [thrift.read_register("queue_packets", index) for index in indexes]
        answers = self._thrift.call(calls) or []
        for queue, passed, packets in zip(
            self._metered[port], answers, answers[len(indexes) :], strict=False
        ):
            channel = self._channels[queue]
            packets = max(0, packets - self._stamped_overflow.get((queue, port), 0))
            queues[queue] = QueueLoad(
                passed[0], packets * channel.packet_bytes // self._queues.sharers(queue, port)
            )
            # The two counts are not read in one step, so they may differ by a packet or two.
            if (
                channel.queueing is Queueing.PACED
                and abs(passed[0] / channel.packet_bytes - passed[1]) > 2
            ):
                self._queues.warn(
                    "drains a session's queue in packets, and some were not of the session's "
                    "packet_size, so its rate and depth in bytes were approximate"
                )
        overflow_bytes = stats.get(shaper.ALL_SESSIONS, shaper.NO_STATS).backlog_bytes
        self._overflow_bytes[port] = overflow_bytes
        return shaper.port_load(stats, queues, overflow_bytes)

    def drops(self) -> Mapping[tuple[int, Drop], int]:
        answers = self._thrift.call([thrift.read_whole_register("drops")])
        drops: Counter[tuple[int, Drop]] = Counter()
        for port, link in enumerate(self._links.shapers):
            if answers:
                drops.update(
                    {(port, reason): answers[0][reason * MAX_PORTS + port] for reason in Drop}
                )
            drops[port, Drop.QUEUE_FULL] += link.drops()
        return +drops

    def lost_packets(self) -> int:
        return self._capture.lost_packets() if self._capture else 0

    def _rate_stamps(self) -> list[thrift.Call]:
        changed, self._new_rates = self._new_rates, set()
        rates = {number: wire.rate_to_field(self._channels[number].rate_bps) for number in changed}
        return [thrift.write_register("channel_rate", *each) for each in rates.items()]

    def _stamp_overflow(self, channel: Channel, port: int) -> int:
        """A summed queue drains at all that the link leaves. When that falls, departures that are
        already booked spill into the qdisc, where they are still part of the queue."""
        if channel.exchange is not Exchange.SUM:
            return 0
        packets = self._overflow_bytes[port] // (len(self._metered[port]) * channel.packet_bytes)
        self._stamped_overflow[channel.queue, port] = packets
        return packets

    def _on_ready(self) -> None:
        self._thrift.connect()
        if not self._queues.restart(self._thrift):
            raise ConnectionError("Thrift refused the queue settings; it needs --priority-queues 8")
        self._new_rates.update(self._channels)
        self._thrift.call(self._rate_stamps())
        if self._capture:
            self._capture.close()
        self._capture = CaptureSockets([link.ifindex for link in self._links.shapers])
        self._links.audit(self._thrift, 0)

    def _audit(self, port: int) -> None:
        """One port at a time, so that no control round waits long."""
        self._links.audit(self._thrift, port)
        self._audit_timer = asyncio.get_running_loop().call_later(
            _AUDIT_INTERVAL_S * min(self._scale, 5) / len(self._ports),
            self._audit,
            (port + 1) % len(self._ports),
        )

    def _on_packet(self, packet: finsy.P4PacketIn) -> None:
        if self._listener is None:
            return
        if packet["is_round"]:
            at = self._clock.from_monotonic(self._links.clock_offset_s + packet["closed_us"] / 1e6)
            self._listener.on_round(
                encoding.round_event(*(packet[f] for f in _EVENT_FIELDS), at=at)
            )
        else:
            self._listener.on_igmp(packet["port"], packet.payload)
