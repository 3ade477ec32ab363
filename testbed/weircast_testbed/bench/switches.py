"""Delivered packets a second through each data plane, and through its plain counterpart.

Each function runs in namespaces of its own, and prints a JSON list of [ours, theirs] pairs.
"""

import ctypes
import json
import socket
import struct
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from weircast.dataplane import shaper
from weircast.dataplane.base import Channel, Meter, Port, Tree
from weircast.dataplane.netlink import TrafficControl
from weircast.dataplane.opening import RealDataPlane
from weircast.packets import igmp, wire
from weircast.runtime import realtime
from weircast.runtime.programs import run_program
from weircast.schemes.base import Exchange, Queueing
from weircast_testbed.emulation.rig import add_cables, open_rig, raw_socket

PACKET_BYTES = 1000
_PORT = Port("", 30e9, 10_000_000)
_SOURCE, _GROUP = 0x0A00_0001, 0xEF01_0001
_BATCH = 64
_WINDOW = 512
"""Packets on their way at once: enough to keep bmv2 busy, and too few for it to lose any."""
_SLICE_S = 0.1
_SLICES = 10
"""The two sides take turns this often in each measurement, so that drift falls on both."""

_Cables = Sequence[tuple[str, str]]


def _data_frame() -> bytes:
    payload = wire.Data(1, 0, 0, 0, 0, b"", bytes(PACKET_BYTES - wire.DATA_OVERHEAD_BYTES)).encode()
    udp = struct.pack("!4H", 40000, wire.DATA_PORT, 8 + len(payload), 0) + payload
    ip = struct.pack("!BxH4xBBxxII", 0x45, 20 + len(udp), 64, 17, _SOURCE, _GROUP)
    ip = ip[:10] + igmp.checksum(ip).to_bytes(2) + ip[12:]
    return b"\x01\x00\x5e\x01\x00\x01" + igmp.mac_of(_SOURCE) + b"\x08\x00" + ip + udp


class _Load:
    """Sends into the first cable, with sendmmsg so that the sender's own cost is small."""

    def __init__(self, cables: _Cables) -> None:
        self._socket = raw_socket(cables[0][1], listening=False)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 22)
        self._counters = [
            Path("/sys/class/net", end, "statistics/rx_packets") for _, end in cables[1:]
        ]
        self._frame = ctypes.create_string_buffer(_data_frame(), PACKET_BYTES)
        self._vector = ctypes.create_string_buffer(
            struct.pack("PN", ctypes.addressof(self._frame), PACKET_BYTES)
        )
        self._messages = struct.pack("16xPN32x", ctypes.addressof(self._vector), 1) * _BATCH
        self._sendmmsg = ctypes.CDLL(None).sendmmsg

    def run(self) -> tuple[int, float]:
        """The copies delivered in one slice, and the time that they took."""
        start, before, sent, through = time.perf_counter(), self._delivered(), 0, 0
        while time.perf_counter() < start + _SLICE_S:
            if sent - through >= _WINDOW:
                through = (self._delivered() - before) // len(self._counters)
            if sent - through >= _WINDOW:
                time.sleep(0.002)
            else:
                sent += self._sendmmsg(self._socket.fileno(), self._messages, _BATCH, 0)
        outcome = self._delivered() - before, time.perf_counter() - start
        deadline = time.perf_counter() + 1
        while (
            self._delivered() - before < sent * len(self._counters)
            and time.perf_counter() < deadline
        ):
            time.sleep(0.002)
        return outcome

    def _delivered(self) -> int:
        return sum(int(counter.read_bytes()) for counter in self._counters)


def _paced_session(fan_out: int) -> Callable[[RealDataPlane], None]:
    """STPC's data: a queue of its own on every port, at the controller's rate."""

    def install(dataplane: RealDataPlane) -> None:
        ports = frozenset(range(1, fan_out + 1))
        dataplane.set_channel(
            Channel(
                0,
                1,
                _SOURCE,
                _GROUP,
                Exchange.WORST,
                Queueing.PACED,
                0,
                PACKET_BYTES,
                0.02,
                10,
                1000,
            )
        )
        for port in ports:
            dataplane.set_meter(0, port, Meter(_PORT.rate_bps, _PORT.queue_bytes))
        dataplane.set_tree(Tree(_SOURCE, _GROUP, 0, 0, ports))

    return install


def _compare(target: str, theirs: _Cables, repeats: int) -> None:
    ours = add_cables("ours", len(theirs))
    with open_rig(target, [_PORT] * len(ours), [end for end, _ in ours]) as rig:
        rig.do(_paced_session(len(ours) - 1))
        loads, pairs = (_Load(ours), _Load(theirs)), []
        for load in loads:
            load.run()
        for _ in range(repeats):
            slices = [[load.run() for load in loads] for _ in range(_SLICES)]
            pairs.append(
                [
                    sum(n for n, _ in side) / sum(s for _, s in side)
                    for side in zip(*slices, strict=True)
                ]
            )
    print(json.dumps(pairs))


def _shape_like_ours(cables: _Cables, class_id: int) -> None:
    tc = TrafficControl()
    for end, _ in cables:
        link = shaper.Shaper(tc, end, _PORT.rate_bps, _PORT.queue_bytes)
        link.set_queue(class_id, _PORT.rate_bps)


def ebpf_and_bridge(fan_out: str, repeats: str) -> None:
    cables = add_cables("theirs", int(fan_out) + 1)
    script = ["link add name bridge type bridge mcast_snooping 0", "link set bridge up"]
    run_program(
        "ip", "-batch", "-", script=script + [f"link set {end} master bridge" for end, _ in cables]
    )
    for name in Path("/proc/sys/net/bridge").glob("bridge-nf-call-*"):
        name.write_text("0")  # netfilter would slow the bridge for no reason
    _shape_like_ours(cables, shaper.FIRST_QUEUE)
    _compare("ebpf", cables, int(repeats))


def bmv2_and(program: str, repeats: str) -> None:
    """`bare` only copies. `least` also meters and stamps, and has the qdiscs that ours has."""
    import finsy

    from weircast.dataplane.bmv2 import thrift_client as thrift
    from weircast.dataplane.bmv2.compiler import compile_program
    from weircast.dataplane.bmv2.process import FIRST_THRIFT_PORT, Bmv2Process

    cables = add_cables("theirs", 3)
    pipeline = compile_program(Path(__file__).with_name(f"{program}.p4"))
    if program != "bare":
        _shape_like_ours(cables, shaper.FIRST_QUEUE)
    with tempfile.TemporaryDirectory() as folder:
        ends = [end for end, _ in cables]
        process = Bmv2Process(FIRST_THRIFT_PORT + 1, ends, Path(folder), Path(folder, "bare.log"))
        address = process.wait_until_listening()

        async def install() -> None:
            options = finsy.SwitchOptions(p4info=pipeline.p4info, p4blob=pipeline.json)
            async with finsy.Switch("bare", address.grpc, options) as switch:
                await switch.insert([finsy.P4MulticastGroupEntry(1, replicas=[1, 2])])

        realtime.run(install())
        client = thrift.ThriftClient(address.thrift_port)
        client.connect()
        client.call([thrift.set_queue_depth(port, 0, 2 * _WINDOW) for port in (1, 2)])
        _compare("bmv2", cables, int(repeats))
