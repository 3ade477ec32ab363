"""Takes in each layer's datagrams at a source, and smooths them."""

import asyncio
import socket
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from ipaddress import IPv4Address

from weircast.errors import InputError, WeircastError
from weircast.packets.payloads import PIECE, PIECE_HEADER
from weircast.runtime.clock import Clock
from weircast.runtime.sockets import (
    Address,
    enlarge_buffers,
    listen_to_group,
    udp_socket,
    waiting_datagrams,
)

SMOOTHING_S = 0.2
MAX_WAIT_S = 1.0
"""Beyond its smoothing. A datagram that the session has had no room for by then is dropped."""
MAX_WAITING = 20_000
"""Packets, in each layer."""
_MAX_DATAGRAM_BYTES = 65_507
_MAX_PIECES = 255


class Layer:
    """One input's queue, which lets out a moving average of what came in.

    Encoders write a frame at once. Sent on at the fastest branch's rate, that burst would be cut
    by a slower branch's meter even when the stream's mean rate fits.
    """

    def __init__(self, room_bytes: int, smoothing_s: float) -> None:
        self.datagrams = 0
        self.dropped = 0
        self._piece_bytes = room_bytes - PIECE_HEADER.size
        self._smoothing_s = smoothing_s
        self._waiting: deque[tuple[float, bytes]] = deque()
        self._ripening: deque[tuple[float, int]] = deque()
        """When each recent datagram came, and its packets. It earns them evenly from then."""
        self._ripening_packets = 0
        self._earned_until = 0.0
        self._credit = 0.0

    def put(self, datagram: bytes, now: float) -> None:
        self._earn(now)
        self.datagrams += 1
        size = self._piece_bytes
        pieces = max(1, -(-len(datagram) // size))
        if pieces > _MAX_PIECES or len(self._waiting) + pieces > MAX_WAITING:
            self.dropped += 1
            return
        for index in range(pieces):
            header = PIECE_HEADER.pack(PIECE, self.datagrams & 0xFFFF, index, pieces)
            self._waiting.append((now, header + datagram[index * size : (index + 1) * size]))
        self._ripening.append((now, pieces))
        self._ripening_packets += pieces

    def take(self, now: float) -> bytes | None:
        self._earn(now)
        while self._waiting and self._credit > 0:
            self._credit -= 1
            arrived, payload = self._waiting.popleft()
            if now - arrived <= self._smoothing_s + MAX_WAIT_S:
                return payload
            self.dropped += PIECE_HEADER.unpack_from(payload)[2] == 0
        return None

    def _earn(self, now: float) -> None:
        while self._ripening:
            ripe_at = self._ripening[0][0] + self._smoothing_s
            if (until := min(now, ripe_at)) > self._earned_until:
                part = (until - self._earned_until) / self._smoothing_s
                self._credit += part * self._ripening_packets
                self._earned_until = until
            if ripe_at > now:
                return
            self._ripening_packets -= self._ripening.popleft()[1]
        self._credit, self._earned_until = len(self._waiting), now


class RelayInput:
    """A source's content. When the session is too slow for all layers, the lowest go first."""

    def __init__(
        self,
        addresses: Sequence[Address],
        layers_in_group: int,
        room_bytes: int,
        clock: Clock,
        smoothing_s: float = SMOOTHING_S,
        joins_at: Callable[[int], int] = lambda group: 0,
    ) -> None:
        """`joins_at` gives the address of the interface on which to join a group."""
        self.layers = [Layer(room_bytes, smoothing_s) for _ in addresses]
        self.sockets: list[socket.socket] = []
        self._layers_in_group = layers_in_group
        self._clock = clock
        self._loop = asyncio.get_running_loop()
        try:
            for address, layer in zip(addresses, self.layers, strict=True):
                self.sockets.append(sock := _listen(address, joins_at))
                self._loop.add_reader(sock, partial(self._read, sock, layer))
        except WeircastError:
            self.close()
            raise

    def take(self, group: int, room_bytes: int, most: int) -> tuple[int, Sequence[bytes]]:
        now, first = self._clock.now(), group * self._layers_in_group
        for index, layer in enumerate(self.layers[first : first + self._layers_in_group]):
            if payload := layer.take(now):
                return index, [payload]
        return 0, ()

    def close(self) -> None:
        for sock in self.sockets:
            self._loop.remove_reader(sock)
            sock.close()

    def _read(self, sock: socket.socket, layer: Layer) -> None:
        for datagram, _ in waiting_datagrams(sock, _MAX_DATAGRAM_BYTES):
            layer.put(datagram, self._clock.now())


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
