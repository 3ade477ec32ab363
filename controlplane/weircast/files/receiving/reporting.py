"""The sockets by which reports leave, and their answers come."""

import asyncio
import socket
from collections.abc import Callable

from weircast.runtime.sockets import Address, number_of, udp_socket

_MOST_SOCKETS = 16
_MOST_BYTES = 0xFFFF


class ReportSockets:
    """Each is connected, so that the kernel says when its sender has gone."""

    def __init__(
        self, hear: Callable[[int, bytes], object], refused: Callable[[Address], None]
    ) -> None:
        self._hear, self._refused = hear, refused
        self._sockets: dict[Address, socket.socket] = {}
        self._loop = asyncio.get_running_loop()

    def send(self, address: Address, report: bytes) -> None:
        try:
            (self._sockets.get(address) or self._open(address)).send(report)
        except ConnectionRefusedError:
            self._refused(address)
        except OSError:  # the next starts afresh, in case this machine's address has changed
            self._close(address)

    def close(self) -> None:
        for address in list(self._sockets):
            self._close(address)

    def _open(self, address: Address) -> socket.socket:
        if len(self._sockets) == _MOST_SOCKETS:
            self._close(next(iter(self._sockets)))
        self._sockets[address] = sock = udp_socket()
        sock.setblocking(False)
        self._loop.add_reader(sock, self._read, sock, address)
        sock.connect(address)
        return sock

    def _close(self, address: Address) -> None:
        if sock := self._sockets.pop(address, None):
            self._loop.remove_reader(sock)
            sock.close()

    def _read(self, sock: socket.socket, address: Address) -> None:
        try:
            datagram = sock.recv(_MOST_BYTES)
        except ConnectionRefusedError:
            self._refused(address)
        except OSError:
            return
        else:
            self._hear(number_of(address[0]), datagram)
