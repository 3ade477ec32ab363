"""Puts datagrams together again at a receiver, and sends them on."""

from collections.abc import Iterator, Sequence

from weircast.node import Reading
from weircast.packets.payloads import PIECE, PIECE_HEADER
from weircast.packets.wire import Data, Train
from weircast.runtime.sockets import (
    Address,
    enlarge_buffers,
    send_multicast_from,
    udp_socket,
)


class RelayOutput:
    """A receiver's sink. It sends each whole datagram to its layer's address."""

    def __init__(self, addresses: Sequence[Address], ttl: int = 1, own_address: int = 0) -> None:
        """Multicast leaves with this TTL, from `own_address` or else by its route."""
        self.trouble = ""
        """Why the latest datagram could not be sent on."""
        self.datagrams = 0
        self.dropped = 0
        """Datagrams that lacked a piece, or that could not be sent on."""
        self._addresses = addresses
        self._partial: dict[tuple[int, int], tuple[tuple[int, ...], dict[int, bytes]]] = {}
        """For each source and layer, the one datagram that is being put together."""
        self._socket = udp_socket()
        self._socket.setblocking(False)
        enlarge_buffers(self._socket)
        send_multicast_from(self._socket, own_address, ttl=ttl, loop=True)

    def accept(self, source: int, train: Train, now: float) -> None:
        for packet in train.packets():
            self._accept(source, packet)

    def _accept(self, source: int, packet: Data) -> None:
        payload, stream = packet.payload, (source, packet.layer)
        if packet.layer >= len(self._addresses) or len(payload) < PIECE_HEADER.size:
            return
        kind, number, index, count = PIECE_HEADER.unpack_from(payload)
        if kind != PIECE or index >= count:
            return
        datagram = packet.epoch, number, count
        begun, pieces = self._partial.pop(stream, (datagram, {}))
        if begun != datagram:
            self.dropped += 1
            pieces = {}
        pieces[index] = payload[PIECE_HEADER.size :]
        if len(pieces) < count:
            self._partial[stream] = datagram, pieces
            return
        try:
            whole = b"".join(pieces[each] for each in range(count))
            self._socket.sendto(whole, self._addresses[packet.layer])
        except OSError as error:
            self.dropped += 1
            host, port = self._addresses[packet.layer]
            self.trouble = f"cannot send to {host}:{port}: {error.strerror}"
        else:
            self.datagrams += 1
            self.trouble = ""

    def readings(self, session: str) -> Iterator[Reading]:
        yield Reading(session, "relay_datagrams_total", self.datagrams)
        yield Reading(session, "relay_dropped_total", self.dropped)

    def close(self) -> None:
        self._socket.close()
