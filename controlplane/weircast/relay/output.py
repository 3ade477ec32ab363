"""The socket from which a receiver sends each layer's datagrams on."""

from collections.abc import Sequence

from weircast.runtime.sockets import Address, enlarge_buffers, send_multicast_from, udp_socket


class RelayOutput:
    def __init__(self, addresses: Sequence[Address], ttl: int = 1, own_address: int = 0) -> None:
        """Multicast leaves with this TTL, from `own_address` or else by its route."""
        self.trouble = ""
        """Why the latest datagram could not be sent on."""
        self._addresses = addresses
        self._socket = udp_socket()
        self._socket.setblocking(False)
        enlarge_buffers(self._socket)
        send_multicast_from(self._socket, own_address, ttl=ttl, loop=True)

    def send(self, layer: int, datagram: bytes) -> bool:
        try:
            self._socket.sendto(datagram, self._addresses[layer])
        except OSError as error:
            host, port = self._addresses[layer]
            self.trouble = f"cannot send to {host}:{port}: {error.strerror}"
        else:
            self.trouble = ""
        return not self.trouble

    def close(self) -> None:
        self._socket.close()
