"""The kernel's bridge, which carries what the eBPF program leaves to it."""

import json
import secrets
import socket
from collections.abc import Collection
from contextlib import suppress

from weircast.errors import UnavailableError, WeircastError
from weircast.runtime.programs import run_program

NAME_PREFIX = "weircast-"


class KernelBridge:
    def __init__(self, interfaces: Collection[str]) -> None:
        """Takes over the one that a killed switch left on these interfaces."""
        links = json.loads(run_program("ip", "-j", "link", "show"))
        masters = (link.get("master", "") for link in links if link["ifname"] in interfaces)
        self._name = next((name for name in masters if name.startswith(NAME_PREFIX)), None)

    def create(self) -> int:
        """Returns the index of its own device."""
        if self._name is None:
            name = NAME_PREFIX + secrets.token_hex(3)
            # The program does the snooping, so this needs no IGMP. It says nothing itself.
            script = [f"link add {name} type bridge mcast_snooping 0", f"link set {name} arp off"]
            try:
                run_program("ip", "-batch", "-", script=script)
            except WeircastError as error:
                raise UnavailableError(f"bridge: true needs Linux's bridge ({error})") from None
            self._name = name
            with suppress(WeircastError):  # the kernel may have no IPv6
                run_program("ip", "link", "set", name, "addrgenmode", "none")
            run_program("ip", "link", "set", name, "up")
        return socket.if_nametoindex(self._name)

    def join(self, interface: str) -> None:
        self._set(interface, "master", str(self._name))

    def leave(self, interface: str) -> None:
        if self._name:
            self._set(interface, "nomaster")

    def forget_stations(self) -> None:
        if self._name:
            self._set(self._name, "type", "bridge", "fdb_flush")

    def delete(self) -> None:
        if self._name:
            with suppress(WeircastError):  # someone may have deleted it already
                run_program("ip", "link", "delete", self._name)
        self._name = None

    def _set(self, interface: str, *words: str) -> None:
        try:
            run_program("ip", "link", "set", "dev", interface, *words)
        except WeircastError:
            if any(name == interface for _, name in socket.if_nameindex()):
                raise
