"""One real data plane on a bench of veth pairs, with no controller: for tests and benchmarks.

Use it inside private network and PID namespaces.
"""

import asyncio
import socket
import tempfile
import threading
from collections.abc import Callable, Coroutine, Iterator, Sequence
from contextlib import AsyncExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from queue import SimpleQueue
from typing import Any, TypeVar

from weircast.controller.config import SwitchConfig
from weircast.dataplane.base import Port, RoundEvent
from weircast.dataplane.bmv2.address import Bmv2Address
from weircast.dataplane.opening import RealDataPlane, open_dataplane
from weircast.runtime import realtime
from weircast.runtime.programs import run_program
from weircast_testbed.emulation.wires import add_veth, turn_offloads_off

T = TypeVar("T")

SWITCH_ADDRESS = 0x0A00_00FE


def add_cables(prefix: str, count: int) -> list[tuple[str, str]]:
    """Each is the switch's interface and the tester's."""
    cables = [(f"{prefix}{port}", f"{prefix}{port}t") for port in range(count)]
    for cable in cables:
        add_veth(*cable)
        for end in cable:
            turn_offloads_off(end)
    run_program(
        "ip", "-batch", "-", script=[f"link set {end} up" for cable in cables for end in cable]
    )
    return cables


def raw_socket(interface: str, *, listening: bool = True) -> socket.socket:
    protocol = 0x0003 if listening else 0
    sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    sock.bind((interface, protocol))
    return sock


class Rig:
    """The data plane lives on an event loop in another thread, which `do` reaches."""

    dataplane: RealDataPlane
    clock: realtime.RealClock

    def __init__(self, config: SwitchConfig, loop: asyncio.AbstractEventLoop) -> None:
        self.config = config
        self.rounds: SimpleQueue[RoundEvent] = SimpleQueue()
        self.igmp: SimpleQueue[tuple[int, bytes]] = SimpleQueue()
        self.bmv2_address: Bmv2Address | None = None
        self._loop = loop

    def do(self, work: Callable[[RealDataPlane], T]) -> T:
        """Run `work`, and wait until the switch holds whatever it set."""

        async def run() -> T:
            result = work(self.dataplane)
            self.dataplane.commit()
            await self.dataplane.settled()
            return result

        return self.wait_for(run())

    def wait_for(self, coroutine: Coroutine[Any, Any, T]) -> T:
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    def on_round(self, event: RoundEvent) -> None:
        self.rounds.put(event)

    def on_igmp(self, port: int, frame: bytes) -> None:
        self.igmp.put((port, frame))

    def on_rates_applied(self, closed_at: float) -> None:
        """Nothing here commits a round."""


@contextmanager
def open_rig(
    target: str, ports: Sequence[Port], interfaces: Sequence[str], time_scale: float = 1
) -> Iterator[Rig]:
    named = [replace(port, interface=name) for port, name in zip(ports, interfaces, strict=True)]
    loop = realtime.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()
    rig, stack = Rig(SwitchConfig("rig", SWITCH_ADDRESS, named, {}, ()), loop), AsyncExitStack()

    async def start() -> None:
        if target == "bmv2":
            from weircast.dataplane.bmv2.process import FIRST_THRIFT_PORT, Bmv2Process

            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            process = Bmv2Process(FIRST_THRIFT_PORT, interfaces, folder, folder / "bmv2.log")
            stack.callback(process.stop)
            rig.bmv2_address = process.wait_until_listening()
        rig.clock = realtime.RealClock(time_scale)
        opening = open_dataplane(
            SWITCH_ADDRESS, dict(enumerate(named)), rig.clock, rig.bmv2_address
        )
        rig.dataplane = await stack.enter_async_context(opening)
        rig.dataplane.listen(rig)

    try:
        rig.wait_for(start())
        rig.do(lambda dataplane: None)
        yield rig
    finally:
        rig.wait_for(stack.aclose())
        loop.call_soon_threadsafe(loop.stop)
