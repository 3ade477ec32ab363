"""Socket buffers, and what overflows them."""

import socket
import struct

# Linux options that the socket module does not name.
SO_SNDBUFFORCE = 32
SO_RCVBUFFORCE = 33
SO_TIMESTAMPNS = 35
_SO_MEMINFO = 55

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
