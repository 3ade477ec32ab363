"""What Linux tells of network interfaces."""

import ctypes
import fcntl
import os
import socket
import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from weircast.runtime.sockets import udp_socket

_SIOCGIFCONF, _SIOCGIFFLAGS, _SIOCGIFMTU, _SIOCETHTOOL = 0x8912, 0x8913, 0x8921, 0x8946
_SIOCGIFHWADDR, _ARPHRD_ETHER = 0x8927, 1
_IFF_UP, _IFF_LOOPBACK, _IFF_RUNNING, _IFF_MULTICAST = 0x1, 0x8, 0x40, 0x1000
_ETHTOOL_GDRVINFO, _ETHTOOL_GTXCSUM = 0x03, 0x16
_REQUEST = struct.Struct("16s4x4s16x")
_DRIVER = struct.Struct("4x32s64x32s64x")
_MOST_ADDRESSES = 4096


class Link(NamedTuple):
    name: str
    address: int
    is_loopback: bool


def is_up(interface: str) -> bool:
    return _has_flag(interface, _IFF_UP)


def has_carrier(interface: str) -> bool:
    return _has_flag(interface, _IFF_RUNNING)


def _has_flag(interface: str, flag: int) -> bool:
    try:
        return bool(_ask(_SIOCGIFFLAGS, interface, "H") & flag)
    except OSError:
        return False


def interface_mtu(interface: str) -> int:
    return _ask(_SIOCGIFMTU, interface, "i")


def multicast_links() -> list[Link]:
    """Each IPv4 address of the interfaces that can carry multicast now."""
    links = []
    with udp_socket() as probe:
        for name, address in _addresses(probe):
            with suppress(OSError):  # it has just gone
                flags = _ask(_SIOCGIFFLAGS, name, "H")
                if flags & _IFF_RUNNING and flags & (_IFF_MULTICAST | _IFF_LOOPBACK):
                    links.append(Link(name, address, bool(flags & _IFF_LOOPBACK)))
    return links


def first_hardware_address() -> bytes:
    """Of the Ethernet interface that was made first, which is as a rule a built-in one."""
    with udp_socket() as probe:
        for _, name in sorted(socket.if_nameindex()):
            with suppress(OSError):
                answer = fcntl.ioctl(probe, _SIOCGIFHWADDR, struct.pack("40s", os.fsencode(name)))
                if struct.unpack_from("H", answer, 16)[0] == _ARPHRD_ETHER:
                    return answer[18:24]
    return b""


def leaves_in_frames(sock: socket.socket, address: int) -> bool:
    """Whether a batch is cut up before it leaves by the interface that has this address.

    Hardware does that, and so does the kernel for an interface with no offloads.
    """
    with suppress(OSError, StopIteration):
        name = next(name for name, own in _addresses(sock) if own == address)
        if not any(_ethtool(sock, name, _ETHTOOL_GTXCSUM)[4:8]):
            return True
        driver, bus = _DRIVER.unpack(_ethtool(sock, name, _ETHTOOL_GDRVINFO))
        return b":" in bus and not driver.startswith(b"virtio")
    return False


def _addresses(sock: socket.socket) -> Iterator[tuple[str, int]]:
    """Those of the socket's own network namespace."""
    room = ctypes.create_string_buffer(_MOST_ADDRESSES * _REQUEST.size)
    answer = fcntl.ioctl(sock, _SIOCGIFCONF, struct.pack("iP", len(room), ctypes.addressof(room)))
    for name, address in _REQUEST.iter_unpack(room.raw[: struct.unpack("iP", answer)[0]]):
        yield name.partition(b"\0")[0].decode(errors="replace"), int.from_bytes(address)


def _ethtool(sock: socket.socket, interface: str, command: int) -> bytes:
    room = ctypes.create_string_buffer(struct.pack("I", command), _DRIVER.size)
    request = struct.pack("16sP16x", interface.encode(), ctypes.addressof(room))
    fcntl.ioctl(sock, _SIOCETHTOOL, request)
    return room.raw


def _ask(request: int, interface: str, layout: str) -> int:
    with udp_socket() as probe:
        answer = fcntl.ioctl(probe, request, struct.pack("40s", interface.encode()))
    value: int = struct.unpack_from(layout, answer, 16)[0]
    return value
