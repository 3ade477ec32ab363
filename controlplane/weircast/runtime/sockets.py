"""What Linux tells of sockets and interfaces."""

import fcntl
import socket
import struct

# Linux options that the socket module does not name.
SO_SNDBUFFORCE = 32
SO_RCVBUFFORCE = 33
SO_TIMESTAMPNS = 35
_SO_MEMINFO = 55
_IP_MTU = 14
_SIOCGIFFLAGS, _SIOCGIFMTU, _IFF_UP = 0x8913, 0x8921, 1

TIMESPEC = struct.Struct("qq")
_BUFFER_BYTES = 16_000_000


def udp_socket() -> socket.socket:
    return socket.socket(socket.AF_INET, socket.SOCK_DGRAM)


def enlarge_buffers(sock: socket.socket) -> None:
    """Root may pass the machine's limit on socket buffers; anyone else gets that limit."""
    for forced, plain in ((SO_SNDBUFFORCE, socket.SO_SNDBUF), (SO_RCVBUFFORCE, socket.SO_RCVBUF)):
        try:
            sock.setsockopt(socket.SOL_SOCKET, forced, _BUFFER_BYTES)
        except PermissionError:
            sock.setsockopt(socket.SOL_SOCKET, plain, _BUFFER_BYTES)


def overflow_drops(sock: socket.socket) -> int:
    """How many datagrams arrived while the socket's buffer was full."""
    drops: int = struct.unpack("9I", sock.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 36))[8]
    return drops


def is_up(interface: str) -> bool:
    try:
        return bool(_ask_interface(_SIOCGIFFLAGS, interface, "H") & _IFF_UP)
    except OSError:
        return False


def interface_mtu(interface: str) -> int:
    return _ask_interface(_SIOCGIFMTU, interface, "i")


def multicast_mtu(address: int, group: str) -> int:
    """Of the interface that has this address."""
    with udp_socket() as probe:
        probe.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, address.to_bytes(4))
        probe.connect((group, 9))  # only looks up the route
        return probe.getsockopt(socket.IPPROTO_IP, _IP_MTU)


def _ask_interface(request: int, interface: str, layout: str) -> int:
    with udp_socket() as probe:
        answer = fcntl.ioctl(probe, request, struct.pack("40s", interface.encode()))
    value: int = struct.unpack_from(layout, answer, 16)[0]
    return value
