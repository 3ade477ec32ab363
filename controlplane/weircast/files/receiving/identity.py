"""What makes a receiver the same one when it runs again."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from weircast.runtime.links import first_hardware_address

_MACHINE_ID = Path("/etc/machine-id")


def receiver_id(folder: Path | None) -> bytes:
    """Not its address or name, which DHCP may change. Clones of one image differ in hardware."""
    machine = b""
    with suppress(OSError):
        machine = _MACHINE_ID.read_bytes()
    place = os.path.realpath(folder) if folder else "-"
    return hashlib.sha256(repr((machine, first_hardware_address(), place)).encode()).digest()[:8]
