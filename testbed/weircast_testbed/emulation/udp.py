"""An emulated host's UDP port, for unicast datagrams."""

import asyncio
import socket
from collections.abc import Callable
from contextlib import suppress

from weircast.runtime.sockets import Address, waiting_datagrams


class EmulatedUdpPort:
    def __init__(self, sock: socket.socket, hear: Callable[[bytes, Address], None]) -> None:
        self._socket, self._hear = sock, hear
        sock.setblocking(False)
        sock.bind(("", 0))
        self.number: int = sock.getsockname()[1]
        asyncio.get_running_loop().add_reader(sock, self._read)

    def send(self, address: Address, datagram: bytes) -> None:
        with suppress(OSError):  # a link that is down loses it
            self._socket.sendto(datagram, address)

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._socket)
        self._socket.close()

    def _read(self) -> None:
        for datagram, sender in waiting_datagrams(self._socket):
            self._hear(datagram, sender)
