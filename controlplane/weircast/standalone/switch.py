"""Runs one switch: its interfaces, its data plane, its controller and its API."""

import asyncio
import os
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress

from weircast.api.serving import ShellTarget, serve
from weircast.controller.controller import Controller
from weircast.dataplane.bmv2.address import Bmv2Address
from weircast.dataplane.opening import open_dataplane
from weircast.errors import UnavailableError
from weircast.runtime.folders import runtime_folder
from weircast.runtime.realtime import RealClock
from weircast.standalone.config import StandaloneSwitch
from weircast.standalone.deployment import LoneNode
from weircast.standalone.interfaces import borrowed, interface_key
from weircast.standalone.signals import stop_event
from weircast.standalone.state import SavedState

SAVE_INTERVAL_S = 0.1


async def run_switch(
    switch: StandaloneSwitch, api: str | None, metrics: str | None, say: Callable[[str], None]
) -> None:
    """Returns after SIGINT or SIGTERM, with the interfaces as they were."""
    if os.geteuid():
        raise UnavailableError("a switch changes interfaces and qdiscs: run it with sudo")
    stop, interfaces = stop_event(), [port.interface for port in switch.config.ports]
    with borrowed(interfaces, say):
        path = runtime_folder() / f"switch-{interface_key(interfaces[0])}.json"
        state = SavedState(path, switch.config)
        running = asyncio.create_task(_forward(switch, state, api, metrics, say))
        stopped = asyncio.create_task(stop.wait())
        try:
            await asyncio.wait([running, stopped], return_when=asyncio.FIRST_COMPLETED)
        finally:
            running.cancel()
            with suppress(asyncio.CancelledError):
                await running
        state.forget()


async def _forward(
    switch: StandaloneSwitch,
    state: SavedState,
    api: str | None,
    metrics: str | None,
    say: Callable[[str], None],
) -> None:
    """Runs until it is cancelled."""
    clock, name = RealClock(), switch.config.name
    bmv2 = Bmv2Address(**switch.bmv2.model_dump()) if switch.bmv2 else None
    namespace = f"/proc/{os.getpid()}/ns/net"
    shells = {name: ShellTarget(bmv2.grpc, bmv2.device_id, namespace)} if bmv2 else {}
    config, memory = state.resume()

    def on_tune(session: str, description: str) -> None:
        state.save(controller)
        say(f"{name}: {session}: {description}")

    async with AsyncExitStack() as stack:
        opening = open_dataplane(config.address, config.ports, clock, bmv2)
        dataplane = await stack.enter_async_context(opening)
        controller = Controller(config, dataplane, clock)
        stack.callback(controller.stop)
        controller.start(memory)
        await dataplane.settled()
        node = LoneNode(controller, clock, on_tune)
        address = await stack.enter_async_context(serve(node, api, metrics, shells))
        if memory:
            say(f"{name}: carrying on from a controller that did not stop cleanly")
        interfaces = ", ".join(port.interface for port in config.ports)
        plane = "bmv2" if bmv2 else "eBPF"
        say(f"{name}: forwarding on {interfaces} with {plane}; API at {address}")
        warned = 0
        while True:
            state.save(controller)
            for warning in dataplane.warnings[warned:]:
                say(f"{name}: warning: {warning}")
                warned += 1
            await asyncio.sleep(SAVE_INTERVAL_S)
