"""What a bridging switch does for other traffic. Each trial returns its figures by name."""

import re
import socket
import time
from contextlib import ExitStack
from itertools import repeat
from statistics import quantiles

from weircast.dataplane.ahead import DSCP_EF
from weircast.packets.wire import FRAME_OVERHEAD_BYTES
from weircast.runtime.sockets import number_of, set_membership
from weircast_testbed.reproduce.lan.machines import Machines, address
from weircast_testbed.reproduce.lan.traffic import Download, Listener, Stream

PORT_BPS = 8e6
_SOURCE, _MEMBER, _BYSTANDER, _SERVER = 1, 2, 3, 4
_SETTLE_S = 3.0
_FLOOD, _FLOOD_BYTES = ("239.9.9.9", 5004), 1400
_METERED_S = 2, 5
"""From the start of a flood: after the meter has been set, and before the breaker trips."""


def _p95(values: list[float]) -> float:
    return quantiles(values, n=20)[-1]


def _lan(target: str, stack: ExitStack, *sessions: tuple[str, dict[str, str]]) -> Machines:
    """Each session has a scheme and parameters, and runs from the source to the member."""
    machines = Machines(4, stack)
    if target == "linux":
        machines.bridge(f"{PORT_BPS:.0f}bit")
        return machines
    common = {"sources": [address(_SOURCE)], "path": {"bottleneck": "8Mbit", "rtt": "5ms"}}
    specs = [
        {"name": f"s{n}", "id": n, "scheme": scheme, "group": f"239.1.0.{n}", "params": params}
        | common
        for n, (scheme, params) in enumerate(sessions, 1)
    ]
    rates = "100Mbit", "8Mbit", "8Mbit", "100Mbit"
    ports = [{"interface": f"eth{n}", "rate": rate} for n, rate in enumerate(rates, 1)]
    own = {"address": address(254), "bridge": True, "dataplane": target, "ports": ports}
    machines.write("hosts.yaml", {"sessions": specs})
    machines.write("switch.yaml", {"sessions": specs, **own})
    machines.start(None, ["switch", "-c", "switch.yaml"], until="forwarding")
    for spec in specs:
        session = ["-c", "hosts.yaml", "--session", str(spec["name"])]
        machines.start(_MEMBER, ["receive", *session, "--relay", "9"])
        machines.start(_SOURCE, ["send", *session])
    for spec in specs:
        machines.wait_until_joined(_MEMBER, str(spec["group"]))
    return machines


def ping(target: str, seconds: float, stack: ExitStack, *schemes: str) -> dict[str, float]:
    machines = _lan(target, stack, *((scheme, {}) for scheme in schemes))
    time.sleep(_SETTLE_S)
    began, before = time.monotonic(), machines.frame_bytes(_MEMBER, "rx")
    options = f"-i 0.05 -c {round(seconds / 0.05)} {address(_MEMBER)}"
    said = machines.run(_SERVER, "busybox", "ping", *options.split())
    used_bps = 8 * (machines.frame_bytes(_MEMBER, "rx") - before) / (time.monotonic() - began)
    times_ms = [float(each) for each in re.findall(r"time=(\S+)", said)]
    times_ms += [1e3 * seconds] * (round(seconds / 0.05) - len(times_ms))
    return {"p95_ms": _p95(times_ms), "used": used_bps / PORT_BPS}


def call(target: str, seconds: float, stack: ExitStack) -> dict[str, float]:
    machines = _lan(target, stack, ("branch", {"max_rate": "6Mbit", "share": "75%"}))
    download, to = Download(machines, _SERVER, _MEMBER), (address(_MEMBER), 5004)
    time.sleep(_SETTLE_S)
    phone, listener = machines.open_socket(_SERVER), Listener(machines.open_socket(_MEMBER), to)
    phone.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, DSCP_EF << 2)
    before, speech = download.frame_bytes, (n.to_bytes(172) for n in range(round(50 * seconds)))
    (stream := Stream(phone, to, speech, 50)).thread.join()
    tcp_bps = 8 * (download.frame_bytes - before) / seconds
    time.sleep(0.5)
    came_at = {int.from_bytes(datagram): at for at, datagram in listener.arrivals()}
    delays_s = [came_at.get(n, at + seconds) - at for n, at in enumerate(stream.sent_at)]
    return {"p95_ms": 1e3 * _p95(delays_s), "tcp": tcp_bps / PORT_BPS}


def flood(target: str, seconds: float, stack: ExitStack) -> dict[str, float]:
    machines = _lan(target, stack)
    viewer = machines.open_socket(_MEMBER)
    set_membership(viewer, number_of(_FLOOD[0]), number_of(address(_MEMBER)), True)
    download = Download(machines, _SERVER, _MEMBER)
    time.sleep(_SETTLE_S)
    per_s = 3 * PORT_BPS / 8 / (_FLOOD_BYTES + FRAME_OVERHEAD_BYTES)
    stray_bytes, began = machines.frame_bytes(_BYSTANDER, "rx"), time.monotonic()
    datagrams = repeat(bytes(_FLOOD_BYTES), round(per_s * seconds))
    Stream(machines.open_socket(_SOURCE), _FLOOD, datagrams, per_s)
    tcp_bytes = {}
    for at_s in sorted({0, *_METERED_S, seconds}):
        time.sleep(max(0.0, began + at_s - time.monotonic()))
        tcp_bytes[at_s] = download.frame_bytes

    def tcp_part(start_s: float, stop_s: float) -> float:
        return 8 * (tcp_bytes[stop_s] - tcp_bytes[start_s]) / (stop_s - start_s) / PORT_BPS

    stray_bps = 8 * (machines.frame_bytes(_BYSTANDER, "rx") - stray_bytes) / seconds
    return {"tcp": tcp_part(0, seconds), "metered": tcp_part(*_METERED_S), "stray": stray_bps / 1e3}
