"""The packet sockets through which a running bmv2 reads and writes its ports."""

import ctypes
import os
import socket
import struct
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path

from weircast.runtime.sockets import SO_SNDBUFFORCE

_PIDFD_GETFD = 438
_SOL_PACKET, _PACKET_STATISTICS = 263, 6
_SEND_BUFFER_BYTES = 1_000_000_000


class CaptureSockets:
    """A packet that waits in a qdisc still counts against the socket that sent it.

    With the default buffer, one port's queue would block bmv2's only transmit thread after some
    ninety packets. bmv2 has no option for this, so its sockets are borrowed and enlarged.
    """

    def __init__(self, ifindexes: Collection[int], lost_before: int = 0) -> None:
        rows = [
            line.split()
            for line in Path("/proc/thread-self/net/packet").read_text().splitlines()[1:]
        ]
        names = {f"socket:[{row[-1]}]" for row in rows if int(row[4]) in ifindexes}
        self._sockets = list(_borrow(names))
        self.found_all = len(self._sockets) >= len(ifindexes)
        for sock in self._sockets:
            sock.setsockopt(socket.SOL_SOCKET, SO_SNDBUFFORCE, _SEND_BUFFER_BYTES)
        self._lost = 0
        self.lost_packets()  # the kernel's count starts again at each reading
        self._lost = lost_before

    def lost_packets(self) -> int:
        """How many arrived while bmv2 was too far behind to take them."""
        for sock in self._sockets:
            _, lost = struct.unpack("II", sock.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))
            self._lost += lost
        return self._lost

    def close(self) -> None:
        while self._sockets:
            self._sockets.pop().close()


def _borrow(names: Collection[str]) -> Iterator[socket.socket]:
    libc = ctypes.CDLL(None)
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):  # processes come and go
            if not (process / "comm").read_text().startswith("simple_switch"):
                continue
            for entry in (process / "fd").iterdir():
                with suppress(OSError):
                    if str(entry.readlink()) in names:
                        pidfd = os.pidfd_open(int(process.name))
                        fd = libc.syscall(_PIDFD_GETFD, pidfd, int(entry.name), 0)
                        os.close(pidfd)
                        if fd >= 0:
                            yield socket.socket(fileno=fd)
