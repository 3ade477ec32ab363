"""The hosts that `send --expect` names."""

import re
import socket
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from ipaddress import IPv4Address
from pathlib import Path

from weircast.config.documents import read_text
from weircast.errors import InputError
from weircast.files.sending.roster import MAX_RECEIVERS

_MOST_FILE_BYTES = 2_000_000
_NAME = re.compile(r"(?![\d.]+\Z)\w[\w.-]{0,252}")
_LOOKUPS, _LOOKUP_S = 32, 3.0


def expected_hosts(texts: Sequence[str]) -> dict[str, list[str]]:
    """Each as it was written, with its addresses. A name that has none may yet be a host's own."""
    hosts: dict[str, str] = {}
    for text in texts:
        for place, host in _named_in(text):
            if not (_NAME.fullmatch(host) or _is_address(host)):
                raise InputError(f"{place}: {host[:80]!r} is not a host name or an IPv4 address")
            hosts.setdefault(host.casefold().removesuffix("."), host.removesuffix("."))
    if texts and not 0 < len(hosts) <= MAX_RECEIVERS:
        raise InputError(f"--expect must name from 1 to {MAX_RECEIVERS:,} hosts")
    return _looked_up([*hosts.values()])


def _named_in(text: str) -> Iterator[tuple[str, str]]:
    lines = [("--expect", text)]
    if text.startswith("@"):
        content = read_text(Path(text[1:]).expanduser(), _MOST_FILE_BYTES).splitlines()
        lines = [(f"{text[1:]}:{n}", line.partition("#")[0]) for n, line in enumerate(content, 1)]
    for place, line in lines:
        yield from ((place, host) for host in line.replace(",", " ").split())


def _is_address(host: str) -> bool:
    try:
        IPv4Address(host)
    except ValueError:
        return False
    return True


def _looked_up(hosts: list[str]) -> dict[str, list[str]]:
    """A name server that is down must not hold up a LAN that does not need it."""
    found = {host: [host] * _is_address(host) for host in hosts}
    names = [host for host in hosts if not found[host]]

    def look_up(some: list[str]) -> None:
        for name in some:
            with suppress(OSError, UnicodeError):
                found[name] = socket.gethostbyname_ex(name)[2]

    shares = (names[start::_LOOKUPS] for start in range(min(_LOOKUPS, len(names))))
    threads = [threading.Thread(target=look_up, args=[some], daemon=True) for some in shares]
    for thread in threads:
        thread.start()
    until = time.monotonic() + _LOOKUP_S
    for thread in threads:
        thread.join(max(0.0, until - time.monotonic()))
    return dict(found)
