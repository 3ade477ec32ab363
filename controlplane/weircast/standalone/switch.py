"""Runs one switch: its interfaces, its data plane, its controller and its API."""

import asyncio
import os
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress

from weircast.api.serving import ShellTarget, serve
from weircast.controller.controller import Controller
from weircast.dataplane.opening import Bmv2Address, open_dataplane
from weircast.errors import UnavailableError
from weircast.realtime import RealClock
from weircast.standalone.config import StandaloneSwitch
from weircast.standalone.deployment import LoneNode
from weircast.standalone.interfaces import borrowed, interface_key
from weircast.standalone.signals import stop_event
from weircast.standalone.state import SavedState
from weircast.system import runtime_folder

SAVE_INTERVAL_S = 0.1


async def run_switch(
    switch: StandaloneSwitch, api: str | None, metrics: str | None, say: Callable[[str], None]
) -> None:
    """Returns after SIGINT or SIGTERM, with the interfaces as they were."""
    if os.geteuid():
        raise UnavailableError("a switch changes interfaces and qdiscs: run it with sudo")
    stop, clock, name = stop_event(), RealClock(), switch.config.name
    interfaces = [port.interface for port in switch.config.ports]
    bmv2 = Bmv2Address(**switch.bmv2.model_dump()) if switch.bmv2 else None
    async with AsyncExitStack() as stack:
        stack.enter_context(borrowed(interfaces, say))
        path = runtime_folder() / f"switch-{interface_key(interfaces[0])}.json"
        state = SavedState(path, switch.config)
        config, memory = state.resume()
        dataplane = await stack.enter_async_context(open_dataplane(config, clock, bmv2))
        controller = Controller(config, dataplane, clock)
        controller.start(memory)
        stack.callback(controller.stop)

        def on_tune(session: str, description: str) -> None:
            state.save(controller)
            say(f"{name}: {session}: {description}")

        namespace = f"/proc/{os.getpid()}/ns/net"
        shells = {name: ShellTarget(bmv2.grpc, bmv2.device_id, namespace)} if bmv2 else {}
        node = LoneNode(controller, clock, on_tune)
        address = await stack.enter_async_context(serve(node, api, metrics, shells))
        if memory:
            say(f"{name}: carrying on from a controller that did not stop cleanly")
        plane = "bmv2" if bmv2 else "eBPF"
        say(f"{name}: forwarding on {', '.join(interfaces)} with {plane}; API at {address}")
        warned: set[str] = set()
        while not stop.is_set():
            state.save(controller)
            for warning in set(dataplane.warnings) - warned:
                say(f"{name}: {warning}")
                warned.add(warning)
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), SAVE_INTERVAL_S)
    state.forget()
