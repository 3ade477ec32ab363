"""IGMPv2 (RFC 2236) and IGMPv3 (RFC 3376) messages, as whole Ethernet frames."""

import struct
from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

from weircast.packets.limits import MAX_FRAME_BYTES
from weircast.packets.wire import WireError

_QUERY, _V1_REPORT, _V2_REPORT, _V2_LEAVE, _V3_REPORT = 0x11, 0x12, 0x16, 0x17, 0x22
_ALL_HOSTS, _ALL_V3_ROUTERS = 0xE000_0001, 0xE000_0016
_ROUTER_ALERT = b"\x94\x04\x00\x00"
_REPORT_ROOM = MAX_FRAME_BYTES - 14 - 24 - 8


class Change(IntEnum):
    IS_INCLUDE = 1
    IS_EXCLUDE = 2
    TO_INCLUDE = 3
    TO_EXCLUDE = 4
    ALLOW = 5
    BLOCK = 6


class Record(NamedTuple):
    change: Change
    group: int
    sources: tuple[int, ...] = ()


class Report(NamedTuple):
    """A v2 join is read as IS_EXCLUDE of no source, and a v2 leave as TO_INCLUDE of none."""

    sender_mac: bytes
    version: int
    records: tuple[Record, ...]


class Query(NamedTuple):
    group: int
    """Zero asks about every group."""
    response_s: float


def checksum(data: bytes) -> int:
    """The Internet checksum; zero over data that holds a right one."""
    total = int.from_bytes(data + b"\0" * (len(data) % 2)) % 0xFFFF
    return (0xFFFF - total) % 0xFFFF if any(data) else 0xFFFF


def mac_of(address: int) -> bytes:
    """A locally administered MAC address for a node that is known by its IPv4 address."""
    return b"\x02\x57" + address.to_bytes(4)


def decode(frame: bytes) -> Report | Query:
    """Parse a frame that holds IGMP, or raise WireError."""
    try:
        first, total = struct.unpack_from("!BxH", frame, 14)
        message = frame[14 + (first & 0x0F) * 4 : 14 + total]
        kind, code, group = struct.unpack_from("!BBxxI", message)
        if 14 + total > len(frame) or checksum(message):
            raise WireError("the IGMP message is cut short or damaged")
        if kind == _QUERY:
            return Query(group, code / 10)
        if kind in (_V1_REPORT, _V2_REPORT, _V2_LEAVE):
            change = Change.TO_INCLUDE if kind == _V2_LEAVE else Change.IS_EXCLUDE
            return Report(frame[6:12], 2, (Record(change, group),))
        if kind == _V3_REPORT:
            return Report(frame[6:12], 3, tuple(_records(message, count=group & 0xFFFF)))
    except struct.error:
        raise WireError("the IGMP message is cut short") from None
    raise WireError(f"unknown IGMP type {kind:#x}")


def _records(message: bytes, count: int) -> Iterator[Record]:
    offset = 8
    for _ in range(count):
        change, extra_words, source_count, group = struct.unpack_from("!BBHI", message, offset)
        sources = struct.unpack_from(f"!{source_count}I", message, offset + 8)
        offset += 8 + 4 * (source_count + extra_words)
        if Change.IS_INCLUDE <= change <= Change.BLOCK:
            yield Record(Change(change), group, sources)


def encode_query(sender: int, query: Query) -> bytes:
    """A v3 query. Hosts that speak v2 answer it too, and v3 hosts stay at v3."""
    tenths = min(127, max(1, round(query.response_s * 10)))
    message = struct.pack("!BBxxIBBH", _QUERY, tenths, query.group, 2, 0, 0)
    return _frame(sender, query.group or _ALL_HOSTS, message)


def encode_reports(sender: int, records: Sequence[Record]) -> Iterator[bytes]:
    """As many v3 reports as the records need."""
    batches: list[list[bytes]] = []
    room = 0
    for change, group, sources in records:
        record = struct.pack(f"!BxHI{len(sources)}I", change, len(sources), group, *sources)
        if len(record) > room:
            batches.append([])
            room = _REPORT_ROOM
        batches[-1].append(record)
        room -= len(record)
    for batch in batches:
        message = struct.pack("!B5xH", _V3_REPORT, len(batch)) + b"".join(batch)
        yield _frame(sender, _ALL_V3_ROUTERS, message)


def _frame(sender: int, destination: int, message: bytes) -> bytes:
    header = struct.pack("!BBHIBBxxII", 0x46, 0xC0, 24 + len(message), 0, 1, 2, sender, destination)
    group_mac = b"\x01\x00\x5e" + (destination & 0x7F_FFFF).to_bytes(3)
    ethernet = group_mac + mac_of(sender) + b"\x08\x00"
    return ethernet + _with_checksum(header + _ROUTER_ALERT, 10) + _with_checksum(message, 2)


def _with_checksum(data: bytes, offset: int) -> bytes:
    return data[:offset] + checksum(data).to_bytes(2) + data[offset + 2 :]
