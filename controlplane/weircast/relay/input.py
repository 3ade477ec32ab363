"""The sockets at which a source takes in each layer's datagrams."""

import asyncio
import socket
from collections.abc import Callable, Sequence
from functools import partial
from ipaddress import IPv4Address

from weircast.errors import InputError, WeircastError
from weircast.runtime.sockets import (
    Address,
    enlarge_buffers,
    listen_to_group,
    udp_socket,
    waiting_datagrams,
)

_MAX_DATAGRAM_BYTES = 65_507


class RelayInput:
    def __init__(
        self,
        addresses: Sequence[Address],
        put: Callable[[int, bytes], None],
        joins_at: Callable[[int], int] = lambda group: 0,
    ) -> None:
        """`put` takes a layer and a datagram. `joins_at` gives the address to join a group at."""
        self.sockets: list[socket.socket] = []
        self._put = put
        self._loop = asyncio.get_running_loop()
        try:
            for layer, address in enumerate(addresses):
                self.sockets.append(sock := _listen(address, joins_at))
                self._loop.add_reader(sock, partial(self._read, sock, layer))
        except WeircastError:
            self.close()
            raise

    def close(self) -> None:
        for sock in self.sockets:
            self._loop.remove_reader(sock)
            sock.close()

    def _read(self, sock: socket.socket, layer: int) -> None:
        for datagram, _ in waiting_datagrams(sock, _MAX_DATAGRAM_BYTES):
            self._put(layer, datagram)


def _listen(address: Address, joins_at: Callable[[int], int]) -> socket.socket:
    host, port = IPv4Address(address[0]), address[1]
    if host.is_multicast:
        own = joins_at(int(host))
        listen_to_group(sock := udp_socket(), int(host), port, own)
        return sock
    sock = udp_socket()
    try:
        sock.bind(address)
    except OSError as error:
        sock.close()
        raise InputError(f"cannot listen at {host}:{port}: {error.strerror}") from None
    sock.setblocking(False)
    enlarge_buffers(sock)
    return sock
