"""Finds the sockets of a running bmv2 through /proc, and borrows them."""

import ctypes
import os
import socket
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path

_PIDFD_GETFD = 438
_LISTENING = "0A"


def processes() -> Iterator[int]:
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):  # processes come and go
            if (process / "comm").read_text().startswith("simple_switch"):
                yield int(process.name)


def open_files(pid: int) -> dict[str, int]:
    """Each one's descriptor. A socket has the name that the functions below give it."""
    files = {}
    with suppress(OSError):
        for entry in Path(f"/proc/{pid}/fd").iterdir():
            with suppress(OSError):
                files[str(entry.readlink())] = int(entry.name)
    return files


def packet_sockets() -> dict[str, int]:
    """Those of this network namespace, with the index of each one's interface."""
    return {f"socket:[{row[-1]}]": int(row[4]) for row in _table("packet")}


def tcp_sockets(port: int, *, listening: bool) -> set[str]:
    """Those that listen at this port or, if not, its connections."""
    rows = (row for name in ("tcp", "tcp6") for row in _table(name))
    own = (row for row in rows if row[1].endswith(f":{port:04X}"))
    return {f"socket:[{row[9]}]" for row in own if (row[3] == _LISTENING) == listening}


def borrow(pid: int, names: Collection[str]) -> Iterator[socket.socket]:
    libc = ctypes.CDLL(None)
    for theirs in (fd for name, fd in open_files(pid).items() if name in names):
        with suppress(OSError):
            pidfd = os.pidfd_open(pid)
            fd = libc.syscall(_PIDFD_GETFD, pidfd, theirs, 0)
            os.close(pidfd)
            if fd >= 0:
                yield socket.socket(fileno=fd)


def _table(name: str) -> list[list[str]]:
    path = Path("/proc/thread-self/net", name)
    return [line.split() for line in path.read_text().splitlines()[1:]] if path.exists() else []
