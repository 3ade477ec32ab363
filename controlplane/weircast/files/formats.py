"""What a sender and its receivers say to each other. docs/file-formats.md has the layouts."""

import struct
import zlib
from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple, Self

from weircast.files.offer import ALIGNMENT_BYTES, BLOCK_SYMBOLS, Offer
from weircast.packets.payloads import POLL, RECEIPT, REPORT
from weircast.packets.wire import WireError

REPORT_PORT = 7422
TAG_BYTES = 3
"""So much of the sender's run is in each symbol."""
SYMBOL_HEADER = struct.Struct(f"!B{TAG_BYTES}sHHH")
"""Kind, tag, serial, block, symbol. A fragment has one byte more."""
FRAGMENTS = 1, 2, 4
"""Into how many packets a symbol may be cut, for a path that drops large ones."""
SERIALS = 0x1_0000
MAX_NAME_BYTES = 64
"""Of a channel, a host, or an offer as it is shown."""

_POLL = struct.Struct("!B8sHIHHB?16s32sIQHH")
_REPORT = struct.Struct("!B8s8s4sHBBHBB?I")
_NEED = struct.Struct("!HHHH")
_TEXT_LENGTH = struct.Struct("!H")
_MOST_FAILURE_BYTES = 200
_MOST_REPORT_BYTES = 1200
_MOST_NEEDS = 16
"""They cover more than any path holds, and each costs the sender work."""
_RAW_DEFLATE = -9


def symbol_bytes_within(room_bytes: int) -> int:
    return max(0, room_bytes - SYMBOL_HEADER.size) // ALIGNMENT_BYTES * ALIGNMENT_BYTES


def packet_bytes(symbol_bytes: int, fragments: int) -> int:
    return SYMBOL_HEADER.size + (fragments > 1) + symbol_bytes // fragments


class Poll(NamedTuple):
    """Describes the delivery."""

    run: bytes
    """Drawn when the sender starts, so that answers to an earlier run do not count."""
    serial: int
    """Marks a place in the stream of symbols."""
    symbols_sent: int
    port: int
    interval_ms: int
    """The least time between one receiver's reports."""
    probe: int
    """If not zero, the poll is as large as a symbol that is cut into so many fragments."""
    is_idle: bool
    offer: Offer
    channel: str
    failure: str
    """Why the sender is giving up, if it is."""

    def encode(self) -> bytes:
        offer = self.offer
        data = _POLL.pack(POLL, *self[:7], *offer[:-1]) + _counted(offer.name)
        data += _counted(self.channel.encode()) + _text(self.failure, _MOST_FAILURE_BYTES)
        return (
            data.ljust(packet_bytes(offer.symbol_bytes, self.probe), b"\0") if self.probe else data
        )

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        try:
            kind, *fields = _POLL.unpack_from(payload)
            (name, channel, failure), _ = _counted_in(payload, _POLL.size, 3)
        except struct.error:
            raise WireError("a malformed poll") from None
        offer = Offer._make([*fields[7:], name[:MAX_NAME_BYTES]])
        poll = cls._make([*fields[:7], offer, _decoded(channel), _decoded(failure)])
        if kind != POLL or not (poll.port and offer.is_valid and poll.probe in (0, *FRAGMENTS)):
            raise WireError("a poll for no possible delivery")
        return poll


class State(IntEnum):
    PROBING = 0
    """It is finding how large a packet its path carries."""
    RECEIVING = 1
    COMPARING = 2
    STORING = 3
    STORED = 4
    FAILED = 5
    STOPPED = 6
    """By its user, who may start it again."""

    @property
    def is_final(self) -> bool:
        return self >= State.STORED

    @property
    def is_listening(self) -> bool:
        return self in (State.RECEIVING, State.COMPARING)


class Need(NamedTuple):
    block: int
    needed: int
    """How many more symbols, of any kind, would do."""
    fresh_from: int
    """It has no coded symbol of this number or above."""
    missing: int
    """A bit for each of the block's own symbols that it wants. All ones may be -1."""


class Report(NamedTuple):
    run: bytes
    receiver: bytes
    """The same for one machine and folder, whatever its address."""
    attempt: bytes
    """Drawn when the receiver starts."""
    serial: int
    state: State
    percent: int
    gained: int
    """Counts the symbols that were of use, and wraps."""
    part_heard: float
    """Of the symbols that were lately sent."""
    fragments: int
    wants_probes: bool
    suspect: int
    """One more than the index of a file that did not match its digest, or zero."""
    host: str
    reason: str = ""
    needs: Iterable[Need] = ()
    """Only as many are sent as fit."""

    def encode(self) -> bytes:
        room_bytes = _MOST_REPORT_BYTES // self.fragments
        counts = self.gained % 0x1_0000, max(1, round(0xFF * self.part_heard))
        data = _REPORT.pack(REPORT, *self[:6], *counts, *self[8:11])
        data += _text(self.host, MAX_NAME_BYTES)
        data += _text(self.reason, room_bytes - len(data))
        return data + b"".join(_fitting(self.needs, room_bytes - len(data)))

    @classmethod
    def decode(cls, datagram: bytes) -> Self:
        try:
            kind, *fields = _REPORT.unpack_from(datagram)
            (host, reason), end = _counted_in(datagram, _REPORT.size, 2)
            texts = _decoded(host[:MAX_NAME_BYTES]), _decoded(reason)
            report = cls._make([*fields, *texts, _needs_in(datagram[end:])])
            state = State(report.state)
        except (struct.error, ValueError, zlib.error):
            raise WireError("a malformed report") from None
        if kind != REPORT or report.fragments not in FRAGMENTS or not report.part_heard:
            raise WireError("not a report")
        percent, part = min(report.percent, 100), report.part_heard / 0xFF
        return report._replace(state=state, percent=percent, part_heard=part)


def receipt(run: bytes, attempt: bytes) -> bytes:
    """The sender's answer to a receiver's last report."""
    return bytes([RECEIPT]) + run + attempt


def _counted(data: bytes) -> bytes:
    return _TEXT_LENGTH.pack(len(data)) + data


def _text(text: str, most_bytes: int) -> bytes:
    """A long one loses its middle, since a message ends with the remedy."""
    data = text.encode(errors="replace")
    if len(data) > most_bytes:
        half = (most_bytes - 3) // 2
        data = data[:half] + b"..." + data[-half:]
    return _counted(data)


def _decoded(data: bytes) -> str:
    return data.decode(errors="replace")


def _counted_in(data: bytes, offset: int, count: int) -> tuple[list[bytes], int]:
    found = []
    for _ in range(count):
        (length,) = _TEXT_LENGTH.unpack_from(data, offset)
        offset += _TEXT_LENGTH.size + length
        found.append(data[offset - length : offset])
    return found, offset


def _fitting(needs: Iterable[Need], room_bytes: int) -> Iterator[bytes]:
    for index, need in enumerate(needs):
        bits = b""
        if need.missing >= 0:
            plain = need.missing.to_bytes(BLOCK_SYMBOLS // 8, "little").rstrip(b"\0")
            bits = zlib.compress(plain, 1, _RAW_DEFLATE)
        room_bytes -= _NEED.size + len(bits)
        if index == _MOST_NEEDS or (index and room_bytes < 0):
            return
        yield _NEED.pack(*need[:3], len(bits)) + bits


def _needs_in(data: bytes) -> Sequence[Need]:
    needs: list[Need] = []
    offset = 0
    while offset < len(data) and len(needs) < _MOST_NEEDS:
        block, count, fresh_from, length = _NEED.unpack_from(data, offset)
        offset += _NEED.size + length
        missing = -1
        if length:
            inflater = zlib.decompressobj(-zlib.MAX_WBITS)
            plain = inflater.decompress(data[offset - length : offset], BLOCK_SYMBOLS // 8)
            missing = int.from_bytes(plain, "little")
        needs.append(Need(block, count, fresh_from, missing))
    return needs
