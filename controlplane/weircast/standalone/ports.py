"""Keeps a running switch's ports as its config has them, while interfaces come and go."""

import socket
import time
from collections.abc import Callable, Collection
from dataclasses import replace
from itertools import count

from weircast.controller.config import SwitchConfig
from weircast.controller.controller import Controller
from weircast.dataplane.base import Port
from weircast.dataplane.opening import RealDataPlane
from weircast.errors import InputError, WeircastError
from weircast.standalone.bridge import LiveBridge
from weircast.standalone.interfaces import Interfaces

_RETRY_S = 1.0


class LivePorts:
    def __init__(
        self,
        controller: Controller,
        dataplane: RealDataPlane,
        interfaces: Interfaces,
        bridge: LiveBridge,
        say: Callable[[str], None],
    ) -> None:
        self._controller = controller
        self._dataplane = dataplane
        self._interfaces = interfaces
        self._bridge = bridge
        self._say = say
        self._numbers = dict(controller.numbers)
        self._seen = set(self._numbers)
        self._refusals: dict[str, tuple[float, str]] = {}
        """When and why an interface that came back could not be taken."""

    def follow(self) -> bool:
        """Let go of the interfaces that are gone, and take those that are back, if any."""
        present = {name: index for index, name in socket.if_nameindex()}
        gone = [n for n in self._numbers if present.get(n) != self._interfaces.index_of(n)]
        self._release(gone)
        for name in gone:
            self._say(f"{name} is dead: its interface is gone, and the other ports carry on")
        dead = (p.interface for p in self._controller.config.ports)
        back = [n for n in dead if n in present and n not in self._numbers and self._retake(n)]
        if back:
            self.apply(self._config(), back)
        for name in back:
            self._say(f"{name} is back" if name in self._seen else f"{name} has appeared")
        self._seen.update(self._numbers)
        return bool(gone or back)

    def apply(self, config: SwitchConfig, borrowed: Collection[str]) -> None:
        """`borrowed` has the interfaces that were taken for this config."""
        self._release(self._numbers.keys() - {port.interface for port in config.ports})
        free = (number for number in count() if number not in self._numbers.values())
        for port in config.ports:
            if port.interface in borrowed:
                self._add(next(free), port)
            elif port.interface in self._numbers:
                self._dataplane.set_port(self._numbers[port.interface], port)
        self._reconfigure(config)

    def _reconfigure(self, config: SwitchConfig) -> None:
        self._controller.reconfigure(config, self._numbers)
        self._bridge.set_ports(self._numbers if config.bridge else None)

    def _add(self, number: int, port: Port) -> None:
        try:
            self._dataplane.set_port(number, port)
        except InputError:  # its interface has gone again, so it stays dead
            self._interfaces.give_back(port.interface)
        else:
            self._numbers[port.interface] = number

    def _config(self) -> SwitchConfig:
        """With its live tuning."""
        return replace(self._controller.config, sessions=[*self._controller.sessions.values()])

    def _release(self, names: Collection[str]) -> None:
        if not names:
            return
        numbers = [self._numbers.pop(name) for name in names]
        self._reconfigure(self._config())
        for name, number in zip(names, numbers, strict=True):
            self._dataplane.remove_port(number)
            self._interfaces.give_back(name)
        self._dataplane.commit()

    def _retake(self, name: str) -> bool:
        refused_at, reason = self._refusals.get(name, (-_RETRY_S, ""))
        if time.monotonic() < refused_at + _RETRY_S:
            return False
        try:
            self._interfaces.borrow([name])
        except (WeircastError, OSError) as error:
            if str(error) != reason:
                self._say(f"{name} stays dead: {error}")
            self._refusals[name] = time.monotonic(), str(error)
            return False
        self._refusals.pop(name, None)
        return True
