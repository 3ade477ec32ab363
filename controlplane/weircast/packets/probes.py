"""The Ethernet frames with which bridging switches look for loops. See docs/packets.md."""

import struct
from enum import IntEnum
from typing import NamedTuple

from weircast.packets.igmp import mac_of
from weircast.packets.wire import VERSION, WireError

ETHERTYPE = 0x88B6
"""IEEE 802's second for local experiments."""
_PREFIX = b"\x03\x57"
_FRAME = struct.Struct("!6s6sHBBBxIIQI")
_LEAST_FRAME_BYTES = 60


class Purpose(IntEnum):
    SEARCH = 1
    """Taken in by every Weircast bridge, and passed on by those of a lower rank."""
    ECHO = 2
    """Crosses other switches as any multicast does, even one whose controller is down."""
    CHANGE = 3
    """Tells every Weircast bridge that stations may now lie behind other ports."""


class Probe(NamedTuple):
    purpose: Purpose
    is_relayed: bool
    address: int
    run: int
    """Drawn when its switch starts. With the address, it is that switch's rank."""
    token: int
    """Random, and names the port that it left by to its own switch alone."""
    serial: int

    def encode(self) -> bytes:
        to = destination(self.address if self.purpose is Purpose.ECHO else 0)
        frame = _FRAME.pack(to, mac_of(self.address), ETHERTYPE, VERSION, *self)
        return frame.ljust(_LEAST_FRAME_BYTES, b"\0")


def destination(address: int) -> bytes:
    """The MAC address that one switch takes in; or, for zero, that all do."""
    return _PREFIX + address.to_bytes(4)


def is_probe(frame: bytes) -> bool:
    return frame[12:14] == ETHERTYPE.to_bytes(2)


def decode(frame: bytes) -> Probe:
    try:
        _, _, _, version, purpose, is_relayed, *rest = _FRAME.unpack_from(frame)
        probe = Probe(Purpose(purpose), bool(is_relayed), *rest)
    except (struct.error, ValueError):
        raise WireError("the probe is cut short, or of an unknown kind") from None
    if version != VERSION:
        raise WireError(f"the probe is of version {version}")
    return probe
