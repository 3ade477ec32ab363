"""Source to receiver against iperf3, over one veth pair, each side in a process of its own.

`agents_and_iperf3` runs in namespaces of its own, and prints a JSON list of [ours, theirs] pairs.
"""

import asyncio
import json
import multiprocessing
import subprocess
import time
from ipaddress import IPv4Address
from multiprocessing.connection import Connection
from random import Random

from weircast.agents.receiver import Receiver
from weircast.agents.sockets import TICK_S, ReceiverSockets, SourceSocket
from weircast.agents.source import Source
from weircast.packets import wire
from weircast.runtime import realtime
from weircast.runtime.programs import run_program
from weircast.schemes.base import Scheme, SourceLaw
from weircast.schemes.params import Params
from weircast.session import Session
from weircast_testbed.bench.switches import PACKET_BYTES
from weircast_testbed.emulation.namespaces import Namespace, new_namespace
from weircast_testbed.emulation.wires import add_veth, turn_offloads_off

_SENDER, _RECEIVER = IPv4Address("10.0.0.1"), IPv4Address("10.0.0.2")
_SECONDS = 2
_SETTLE_S = 0.3


class _FlatOut(SourceLaw):
    @property
    def rates_bps(self) -> tuple[float]:
        return (self.params.max_rate,)


_SESSION = Session(
    "bench",
    1,
    Scheme("flat-out", Params, _FlatOut),
    0xEF01_0001,
    (int(_SENDER),),
    {"packet_size": f"{PACKET_BYTES}B"},
)


async def _send() -> None:
    source = Source("s", int(_SENDER), _SESSION, realtime.RealClock(), Random(), tick_s=TICK_S)
    source.start(SourceSocket(source, int(_SENDER)))
    await asyncio.sleep(_SECONDS + 3 * _SETTLE_S)


async def _receive() -> float:
    clock = realtime.RealClock()
    receiver = Receiver("r", int(_RECEIVER), _SESSION, clock, Random())
    receiver.start(ReceiverSockets(receiver, int(_RECEIVER), clock))
    await asyncio.sleep(_SETTLE_S)
    start, before = time.perf_counter(), receiver.packets
    await asyncio.sleep(_SECONDS)
    return (receiver.packets - before) / (time.perf_counter() - start)


def _receive_in(far: Namespace, answer: Connection) -> None:
    with far.entered():
        answer.send(realtime.run(_receive()))


def _agents_per_s(far: Namespace) -> float:
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    receiver = context.Process(target=_receive_in, args=(far, theirs))
    receiver.start()
    realtime.run(_send())
    receiver.join()
    return float(ours.recv())


def _iperf3_per_s(far: Namespace) -> float:
    with far.entered():
        server = subprocess.Popen(
            ["iperf3", "-s", "-1", "-B", str(_RECEIVER)], stdout=subprocess.DEVNULL
        )
    time.sleep(_SETTLE_S)
    payload_bytes = PACKET_BYTES - wire.FRAME_OVERHEAD_BYTES
    options = f"-u -b 0 -l {payload_bytes} -t {_SECONDS} -w 200K --json".split()
    received = json.loads(run_program("iperf3", "-c", str(_RECEIVER), *options))["end"][
        "sum_received"
    ]
    server.wait()
    return float(received["bytes"] / payload_bytes / received["seconds"])


def agents_and_iperf3(repeats: str) -> None:
    far = new_namespace()
    add_veth("near", "far")
    for end in ("near", "far"):
        turn_offloads_off(end)
    script = [
        f"link set far netns {far.path}",
        f"address add {_SENDER}/24 dev near",
        "link set near up",
    ]
    run_program("ip", "-batch", "-", script=script)
    with far.entered():
        run_program(
            "ip", "-batch", "-", script=[f"address add {_RECEIVER}/24 dev far", "link set far up"]
        )
    print(json.dumps([[_agents_per_s(far), _iperf3_per_s(far)] for _ in range(int(repeats))]))
