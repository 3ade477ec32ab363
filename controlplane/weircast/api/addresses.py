"""Where the API listens, and how a client finds it. This module does not import gRPC."""

import os
import secrets
import socket
import time
from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address, ip_address
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from weircast.errors import InputError, WeircastError
from weircast.runtime.folders import runtime_folder

MAX_SOCKET_PATH_BYTES = 107
_SOCKETS = "api-*.sock"
_STARTING_S = 10
"""A socket younger than this may be bound and about to listen."""


class UnixAddress(NamedTuple):
    path: Path

    def __str__(self) -> str:
        return f"unix:{self.path}"

    @property
    def target(self) -> str:
        """As gRPC takes it, which is as a URI."""
        return f"unix:{quote(os.fsencode(self.path))}"

    def is_listening(self) -> bool:
        with socket.socket(socket.AF_UNIX) as probe:
            probe.setblocking(False)
            try:
                probe.connect(str(self.path))
            except (ConnectionRefusedError, FileNotFoundError):
                return False
            except BlockingIOError:  # its backlog is full
                pass
        return True


class TcpAddress(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def target(self) -> str:
        return str(self)

    @property
    def ip(self) -> IPv4Address | IPv6Address | None:
        """None for a name that only a resolver could place."""
        try:
            return ip_address("127.0.0.1" if self.host == "localhost" else self.host)
        except ValueError:
            return None

    @property
    def is_loopback(self) -> bool:
        return self.ip is not None and self.ip.is_loopback


Address = UnixAddress | TcpAddress


def parse_address(text: str) -> Address:
    if text.startswith("unix:") and (name := text.removeprefix("unix:").removeprefix("//")):
        return _unix(Path(name).absolute())
    host, _, port = text.rpartition(":")
    bracketed = host.startswith("[") and host.endswith("]")
    host = host[1:-1] if bracketed else host
    well_formed = host and "/" not in host and bracketed == (":" in host) and host.isprintable()
    if not (well_formed and port.isdecimal() and len(port) <= 5 and int(port) <= 0xFFFF):
        raise InputError(f"{text!r} is not an address: write unix:PATH or HOST:PORT")
    return TcpAddress(host, int(port))


def _unix(path: Path) -> UnixAddress:
    if len(os.fsencode(path)) > MAX_SOCKET_PATH_BYTES:
        raise InputError(f"{path}: a socket's path holds at most {MAX_SOCKET_PATH_BYTES} bytes")
    return UnixAddress(path)


def fresh_socket() -> UnixAddress:
    """A new place where clients look. Also clears away what killed processes left there."""
    folder = runtime_folder().absolute()
    for path in folder.glob(_SOCKETS):
        with suppress(FileNotFoundError):
            is_old = time.time() - path.lstat().st_mtime > _STARTING_S
            if is_old and not UnixAddress(path).is_listening():
                path.unlink()
    return _unix(folder / _SOCKETS.replace("*", secrets.token_hex(4)))


def running() -> list[UnixAddress]:
    """The API of each experiment and node that this user runs on this machine."""
    candidates = map(UnixAddress, sorted(runtime_folder().absolute().glob(_SOCKETS)))
    found = [address for address in candidates if address.is_listening()]
    if not found:
        hint = "; if root started it, use sudo" if os.geteuid() else ""
        raise WeircastError(f"no experiment or node is running{hint}")
    return found
