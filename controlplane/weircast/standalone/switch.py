"""Runs one switch: its interfaces, its data plane, its controller and its API."""

import asyncio
import os
from collections.abc import Callable, Collection
from contextlib import AsyncExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path

from weircast.api.serving import ShellTarget, serve
from weircast.controller.controller import Controller
from weircast.dataplane.bmv2.address import Bmv2Address
from weircast.dataplane.bmv2.supervisor import Supervisor, left_behind
from weircast.dataplane.opening import open_dataplane
from weircast.errors import UnavailableError
from weircast.packets.wire import SAME_RELEASE, VERSION
from weircast.runtime.folders import runtime_folder
from weircast.runtime.links import interface_mtu
from weircast.runtime.realtime import RealClock
from weircast.standalone import advice
from weircast.standalone.bridge import LiveBridge
from weircast.standalone.changes import changes
from weircast.standalone.config import StandaloneSwitch, load_switch
from weircast.standalone.deployment import LoneNode
from weircast.standalone.interfaces import Interfaces, interface_key, missing, namespace_key
from weircast.standalone.ports import LivePorts
from weircast.standalone.signals import stop_event, tell_systemd_ready
from weircast.standalone.state import SavedState

TURN_S = 0.1
"""How often it looks for dead ports and for sources, and saves its state."""
_VERSION_WATCH_S = 2.0


async def run_switch(
    path: Path,
    loaded: StandaloneSwitch,
    api: str | None,
    metrics: str | None,
    say: Callable[[str], None],
) -> None:
    """Returns after SIGINT or SIGTERM, with the interfaces as they were."""
    if os.geteuid():
        raise UnavailableError("a switch changes interfaces and qdiscs: run it with sudo")
    stop = stop_event()
    with closing(Interfaces(say)) as interfaces:
        names = [port.interface for port in loaded.config.ports]
        absent = missing(names)
        interfaces.borrow([name for name in names if name not in absent])
        for name, words in absent.items():
            say(f"{loaded.config.name}: warning: waits for {name} to appear: {words}")
        switch = _Switch(path.absolute(), loaded, interfaces, say)
        running = asyncio.create_task(switch.forward(absent, api, metrics))
        stopped = asyncio.create_task(stop.wait())
        try:
            await asyncio.wait([running, stopped], return_when=asyncio.FIRST_COMPLETED)
        finally:
            running.cancel()
            with suppress(asyncio.CancelledError):
                await running
        switch.state.forget()


class _Switch:
    def __init__(
        self,
        path: Path,
        loaded: StandaloneSwitch,
        interfaces: Interfaces,
        say: Callable[[str], None],
    ) -> None:
        self._path = path
        self._loaded = loaded
        self._interfaces = interfaces
        self._print = say
        self._advised: list[str] = []
        self.state = SavedState(self._state_path(), loaded.config)

    async def forward(self, absent: Collection[str], api: str | None, metrics: str | None) -> None:
        """Runs until it is cancelled."""
        clock, (config, memory) = RealClock(), self.state.resume()
        ports = {n: port for n, port in enumerate(config.ports) if port.interface not in absent}
        async with AsyncExitStack() as stack:
            bmv2 = self._find_bmv2([port.interface for port in ports.values()], stack)
            opening = open_dataplane(config.address, ports, clock, bmv2)
            self._dataplane = dataplane = await stack.enter_async_context(opening)
            self._bridge = bridge = LiveBridge(config.address, dataplane, clock, self._say)
            self._controller = controller = Controller(
                config, dataplane, clock, say=self._say, on_probe=bridge.hear, dead=absent
            )
            self._ports = LivePorts(controller, dataplane, self._interfaces, bridge, self._say)
            stack.callback(controller.stop)
            stack.callback(bridge.stop)
            if config.bridge:
                bridge.set_ports(controller.numbers, memory.open_ports if memory else ())
            controller.start(memory)
            bridge.controller = controller
            await self._settled()
            own = f"/proc/{os.getpid()}/ns/net"
            shells = {config.name: ShellTarget(bmv2.grpc, bmv2.device_id, own)} if bmv2 else {}
            node = LoneNode(controller, clock, self._on_tune)
            serving = serve(node, api, metrics, shells, reload=self._reload)
            address = await stack.enter_async_context(serving)
            if memory:
                self._say("carrying on from a controller that did not stop cleanly")
            names = ", ".join(port.interface for port in ports.values()) or "no port yet"
            self._say(f"forwarding on {names} with {'bmv2' if bmv2 else 'eBPF'}; API at {address}")
            self._advise()
            tell_systemd_ready()
            stack.callback(asyncio.create_task(self._watch_versions()).cancel)
            await self._take_turns()

    def _find_bmv2(self, interfaces: Collection[str], stack: AsyncExitStack) -> Bmv2Address | None:
        named, is_own = self._loaded.bmv2, self._loaded.starts_bmv2
        left = left_behind([*map(self._interfaces.index_of, interfaces)], allow_others=not is_own)
        for unwanted in left[is_own:]:  # or it would copy every frame a second time
            unwanted.close()
        if not is_own:
            return Bmv2Address(**named.model_dump()) if named else None
        supervisor = stack.enter_context(closing(left[0] if left else Supervisor.start()))
        supervising = asyncio.create_task(supervisor.keep_running(self._say))
        stack.push_async_callback(asyncio.wait, [supervising])
        stack.callback(supervising.cancel)
        return supervisor.address

    async def _settled(self) -> None:
        await self._bridge.settled()
        await self._dataplane.settled()

    async def _take_turns(self) -> None:
        warned = 0
        while True:
            if self._ports.follow():
                self._move_state()
                self._advise()
            self._controller.on_sightings(self._dataplane.sightings())
            self.state.save(self._controller)
            for warning in self._dataplane.warnings[warned:]:
                self._say(f"warning: {warning}")
                warned += 1
            await asyncio.sleep(TURN_S)

    async def _watch_versions(self) -> None:
        while True:
            await asyncio.sleep(_VERSION_WATCH_S)
            for each in self._controller.port_readings():
                if each.metric == "dropped_bad_version_total" and each.value:
                    what = f"packets on {each.port} that are not of version {VERSION}"
                    self._say(f"warning: drops {what}: {SAME_RELEASE}")
                    return

    def _say(self, text: str) -> None:
        self._print(f"{self._loaded.config.name}: {text}")

    def _on_tune(self, session: str, description: str) -> None:
        self.state.save(self._controller)
        self._say(f"{session}: {description}")

    async def _reload(self, validate_only: bool) -> list[str]:
        """All that can be refused comes first, and nothing else runs until all is changed."""
        before, after = self._loaded.config, load_switch(self._path)
        news = changes(self._loaded, after)
        known = {port.interface for port in before.ports}
        added = [port.interface for port in after.config.ports if port.interface not in known]
        if validate_only:
            self._interfaces.check(added)
            return news
        self._interfaces.borrow(added)
        tuned = self._controller.sessions
        sessions = [tuned[s.name] if s in before.sessions else s for s in after.config.sessions]
        self._ports.apply(replace(after.config, sessions=sessions), added)
        self._loaded = after
        self._move_state()
        self._say(f"reloaded: {', '.join(news) or 'nothing changed'}")
        news += self._advise()
        await self._settled()
        return news

    def _state_path(self) -> Path:
        key = f"{namespace_key()}-{self._loaded.config.address}"
        for port in reversed(self._loaded.config.ports):
            with suppress(OSError):  # it is dead
                key = interface_key(port.interface)
        return runtime_folder() / f"switch-{key}.json"

    def _move_state(self) -> None:
        self.state.forget()
        self.state = SavedState(self._state_path(), self._loaded.config)

    def _advise(self) -> list[str]:
        """Says and returns what is new."""
        config = self._loaded.config
        has_linux_bridge = config.bridge and not self._loaded.bmv2
        warnings = [*advice.firewalled_bridge()] if has_linux_bridge else []
        for port in config.ports:
            with suppress(OSError):  # it is dead
                mtu = interface_mtu(port.interface)
                warnings += advice.too_large(port.interface, mtu, config.sessions)
        lines = [f"warning: {each}" for each in warnings]
        lines += [advice.NOT_A_BRIDGE] * (not config.bridge)
        new, self._advised = [line for line in lines if line not in self._advised], lines
        for line in new:
            self._say(line)
        return new
