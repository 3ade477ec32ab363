"""IGMP messages (RFC 1112, 2236 and 3376), as whole Ethernet frames."""

import struct
from collections.abc import Container, Iterator, Sequence
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from weircast.packets.limits import MAX_FRAME_BYTES
from weircast.packets.wire import WireError

_QUERY, _V1_REPORT, _V2_REPORT, _V2_LEAVE, _V3_REPORT = 0x11, 0x12, 0x16, 0x17, 0x22
_ALL_HOSTS, _ALL_ROUTERS, _ALL_V3_ROUTERS = 0xE000_0001, 0xE000_0002, 0xE000_0016
_DVMRP, _PIM_V1, _ADVERTISEMENT = 0x13, 0x14, 0x30
_DVMRP_PROBE = 1
_PIM = 103
_ROUTER_ALERT = b"\x94\x04\x00\x00"
_REPORT_ROOM = MAX_FRAME_BYTES - 14 - 24 - 8
_V1_RESPONSE_S = 10.0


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
    sender: int

    @property
    def host(self) -> bytes:
        """Hosts may share either address. Empty for one that has no IP address to tell it by."""
        return self.sender_mac + self.sender.to_bytes(4) if self.sender else b""


class Query(NamedTuple):
    group: int
    """Zero asks about every group."""
    response_s: float
    sender: int
    version: int = 3
    robustness: int = 0
    interval_s: int = 0
    """The sender's own settings. Zero leaves one unsaid, as versions before 3 always do."""


class Other(NamedTuple):
    """PIM, or IGMP of a type that says nothing of membership."""

    is_from_router: bool


def checksum(data: bytes) -> int:
    """The Internet checksum; zero over data that holds a right one."""
    total = int.from_bytes(data + b"\0" * (len(data) % 2)) % 0xFFFF
    return (0xFFFF - total) % 0xFFFF if any(data) else 0xFFFF


def mac_of(address: int) -> bytes:
    """A locally administered MAC address for a node that is known by its IPv4 address."""
    return b"\x02\x57" + address.to_bytes(4)


Message = Report | Query | Other


def decode(frame: bytes) -> Message:
    """Parse a frame that holds IGMP or PIM, or raise WireError."""
    try:
        first, total, protocol, sender = struct.unpack_from("!BxH5xB2xI", frame, 14)
        message = frame[14 + (first & 0x0F) * 4 : 14 + total]
        kind, code = struct.unpack_from("!BB", message)
        if 14 + total > len(frame) or checksum(message):
            raise WireError("the IGMP message is cut short or damaged")
        if protocol == _PIM or kind in (_PIM_V1, _ADVERTISEMENT):
            return Other(is_from_router=True)
        if kind not in (_QUERY, _V1_REPORT, _V2_REPORT, _V2_LEAVE, _V3_REPORT):
            return Other(is_from_router=(kind, code) == (_DVMRP, _DVMRP_PROBE))
        (group,) = struct.unpack_from("!I", message, 4)
        if kind == _QUERY:
            return _query(message, group, code, sender)
        if kind != _V3_REPORT:
            change = Change.TO_INCLUDE if kind == _V2_LEAVE else Change.IS_EXCLUDE
            return Report(frame[6:12], 2, (Record(change, group),), sender)
        return Report(frame[6:12], 3, tuple(_records(message, count=group & 0xFFFF)), sender)
    except struct.error:
        raise WireError("the IGMP message is cut short") from None


def _query(message: bytes, group: int, code: int, sender: int) -> Query:
    if len(message) == 8:
        return Query(group, code / 10, sender, 2) if code else Query(0, _V1_RESPONSE_S, sender, 1)
    flags, interval_code, _ = struct.unpack_from("!BBH", message, 8)
    return Query(group, _from_code(code) / 10, sender, 3, flags & 7, _from_code(interval_code))


def _from_code(code: int) -> int:
    """From 128 on, a code is a small floating-point number."""
    return code if code < 128 else (code & 0x0F | 0x10) << ((code >> 4 & 7) + 3)


def _records(message: bytes, count: int) -> Iterator[Record]:
    offset = 8
    for _ in range(count):
        change, extra_words, source_count, group = struct.unpack_from("!BBHI", message, offset)
        sources = struct.unpack_from(f"!{source_count}I", message, offset + 8)
        offset += 8 + 4 * (source_count + extra_words)
        if Change.IS_INCLUDE <= change <= Change.BLOCK:
            yield Record(Change(change), group, sources)


@lru_cache(64)  # a switch asks the same on every port
def encode_query(query: Query) -> bytes:
    """Hosts of an earlier version answer it too, and those of a later one fall back to it."""
    tenths = 0 if query.version == 1 else min(127, max(1, round(query.response_s * 10)))
    message = struct.pack("!BBxxI", _QUERY, tenths, query.group)
    if query.version == 3:
        code = next((each for each in range(255) if _from_code(each) >= query.interval_s), 255)
        message += struct.pack("!BBH", query.robustness, code, 0)
    return _frame(query.sender, query.group or _ALL_HOSTS, message)


def encode_older_report(sender: int, group: int, version: int) -> bytes:
    kind = _V1_REPORT if version == 1 else _V2_REPORT
    return _frame(sender, group, struct.pack("!B3xI", kind, group))


def encode_v2_leave(sender: int, group: int) -> bytes:
    return _frame(sender, _ALL_ROUTERS, struct.pack("!B3xI", _V2_LEAVE, group))


def without_groups(frame: bytes, message: Message, groups: Container[int]) -> list[bytes]:
    """What is left of a frame, decoded as `message`, once all about these groups is taken out."""
    if isinstance(message, Other):
        return [frame]
    if isinstance(message, Query):
        return [] if message.group in groups else [frame]
    kept = [record for record in message.records if record.group not in groups]
    if len(kept) == len(message.records):
        return [frame]
    reports = encode_reports(message.sender, kept)
    return [each[:6] + message.sender_mac + each[12:] for each in reports]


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
