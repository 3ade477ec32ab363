"""Linux's options for UDP sockets, and what it tells of them."""

import socket
import struct
from collections.abc import Iterator
from ipaddress import IPv4Address
from typing import NamedTuple

from weircast.errors import WeircastError

Address = tuple[str, int]

# Linux options that the socket module does not name.
SO_SNDBUFFORCE = 32
SO_RCVBUFFORCE = 33
SO_TIMESTAMPNS = 35
_SO_MEMINFO = 55
_IP_MTU, _IP_MULTICAST_ALL = 14, 49

TIMESPEC = struct.Struct("qq")
_BUFFER_BYTES = 16_000_000
_READS_PER_TURN = 256


def dotted(address: int) -> str:
    return str(IPv4Address(address))


def number_of(host: str) -> int:
    return int.from_bytes(socket.inet_aton(host))


def udp_socket() -> socket.socket:
    return socket.socket(socket.AF_INET, socket.SOCK_DGRAM)


def enlarge_buffers(sock: socket.socket) -> None:
    """Root may pass the machine's limit on socket buffers; anyone else gets that limit."""
    for forced, plain in ((SO_SNDBUFFORCE, socket.SO_SNDBUF), (SO_RCVBUFFORCE, socket.SO_RCVBUF)):
        try:
            sock.setsockopt(socket.SOL_SOCKET, forced, _BUFFER_BYTES)
        except PermissionError:
            sock.setsockopt(socket.SOL_SOCKET, plain, _BUFFER_BYTES)


def send_multicast_from(sock: socket.socket, address: int, *, ttl: int, loop: bool) -> None:
    """With `loop`, this machine's own members get a copy."""
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, address.to_bytes(4))
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, ttl)
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, loop)


def listen_to_group(sock: socket.socket, group: int, port: int, address: int) -> None:
    """Join on the interface that has `address`. If that fails, the socket is closed."""
    try:
        sock.setblocking(False)
        enlarge_buffers(sock)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        sock.setsockopt(socket.IPPROTO_IP, _IP_MULTICAST_ALL, 0)
        sock.bind((dotted(group), port))
        set_membership(sock, group, address, True)
    except OSError as error:
        sock.close()
        raise WeircastError(
            f"cannot join {IPv4Address(group)} at {IPv4Address(address)}: {error.strerror}"
        ) from None


def set_membership(sock: socket.socket, group: int, address: int, is_member: bool) -> None:
    option = socket.IP_ADD_MEMBERSHIP if is_member else socket.IP_DROP_MEMBERSHIP
    sock.setsockopt(socket.IPPROTO_IP, option, group.to_bytes(4) + address.to_bytes(4))


def waiting_datagrams(
    sock: socket.socket, most_bytes: int = 2048
) -> Iterator[tuple[bytes, Address]]:
    """Only so many that other work gets its turn."""
    for _ in range(_READS_PER_TURN):
        try:
            arrival = sock.recvfrom(most_bytes)
        except OSError:
            return
        yield arrival


class Backlog(NamedTuple):
    unread_bytes: int
    room_bytes: int
    drops: int
    """How many times something arrived while the buffer was full."""


def backlog(sock: socket.socket) -> Backlog:
    figures = struct.unpack("9I", sock.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 36))
    return Backlog(figures[0], figures[1], figures[8])


def overflow_drops(sock: socket.socket) -> int:
    return backlog(sock).drops


def address_toward(destination: int) -> int:
    """This machine's address on the route there. Raises OSError if there is no route."""
    with udp_socket() as probe:
        probe.connect((dotted(destination), 9))  # only looks up the route
        return int(IPv4Address(probe.getsockname()[0]))


def multicast_mtu(address: int, group: str) -> int:
    """Of the interface that has this address."""
    with udp_socket() as probe:
        probe.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, address.to_bytes(4))
        probe.connect((group, 9))  # only looks up the route
        return probe.getsockopt(socket.IPPROTO_IP, _IP_MTU)
