"""What a sender and its receivers say about a file. docs/file-formats.md has the layouts."""

import struct
import zlib
from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple, Self

from weircast.packets.wire import WireError
from weircast.transfer.formats import MAX_BLOCK_SYMBOLS, MAX_NAME_BYTES, POLL, Trailer, Transfer

REPORT_PORT = 7422
REPORT, RECEIPT = 5, 6
ALL_MISSING = (1 << MAX_BLOCK_SYMBOLS) - 1
NO_MODE = 0xFFFF
MAX_TEXT_BYTES = 120

_POLL = struct.Struct("!B8sIHH?QHHq32s")
_REPORT = struct.Struct("!B8s8sIBBB")
_NEED = struct.Struct("!HHH")
_MOST_NEEDS_BYTES = 1100
_RAW_DEFLATE = -9


class Poll(NamedTuple):
    """Travels among the symbols, so that an answer to it counts all that were sent before."""

    run: bytes
    """Drawn when the sender starts, so that answers to an earlier run do not count."""
    serial: int
    port: int
    interval_ms: int
    """The least time between one receiver's reports."""
    takes_needs: bool
    object_bytes: int
    symbol_bytes: int
    mode: int
    mtime_ns: int
    sha256: bytes
    name: bytes

    @property
    def transfer(self) -> Transfer:
        transfer_id = Trailer(self.name, self.sha256).transfer_id
        return Transfer(transfer_id, self.object_bytes, self.symbol_bytes)

    def encode(self) -> bytes:
        return _POLL.pack(POLL, *self[:-1]) + self.name

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        if not 0 <= len(payload) - _POLL.size <= MAX_NAME_BYTES or payload[0] != POLL:
            raise WireError("not a poll")
        poll = cls._make((*_POLL.unpack_from(payload)[1:], payload[_POLL.size :]))
        if not (poll.port and poll.transfer.is_valid):
            raise WireError("a poll for no possible file")
        return poll


class State(IntEnum):
    RECEIVING = 0
    CHECKING = 1
    DONE = 2
    FAILED = 3


class Need(NamedTuple):
    block: int
    needed: int
    """How many more symbols, of any kind, would do."""
    missing: int
    """A bit for each source symbol that has not come."""


class Report(NamedTuple):
    run: bytes
    receiver: bytes
    serial: int
    """Of the latest poll."""
    state: State
    percent: int
    host: str
    reason: str = ""
    needs: Iterable[Need] = ()
    """Only as many are sent as fit."""

    def encode(self) -> bytes:
        host, reason = (text.encode(errors="replace")[:MAX_TEXT_BYTES] for text in self[5:7])
        rest = reason if self.state is State.FAILED else b"".join(_fitting(self.needs))
        return _REPORT.pack(REPORT, *self[:5], len(host)) + host + rest

    @classmethod
    def decode(cls, datagram: bytes) -> Self:
        try:
            kind, run, receiver, serial, number, percent, length = _REPORT.unpack_from(datagram)
            state, end = State(number), _REPORT.size + length
            host, rest = _text(datagram[_REPORT.size : end]), datagram[end:]
            reason, needs = (_text(rest), []) if state is State.FAILED else ("", _needs_in(rest))
        except (struct.error, ValueError, zlib.error):
            raise WireError("a malformed report") from None
        if kind != REPORT:
            raise WireError("not a report")
        return cls(run, receiver, serial, state, min(percent, 100), host, reason, needs)

    @property
    def receipt(self) -> bytes:
        """The sender's answer to a last report."""
        return bytes([RECEIPT]) + self.run + self.receiver


def _text(data: bytes) -> str:
    return data[:MAX_TEXT_BYTES].decode(errors="replace")


def _fitting(needs: Iterable[Need]) -> Iterator[bytes]:
    room_bytes = _MOST_NEEDS_BYTES
    for block, needed, missing in needs:
        bits = b""
        if missing != ALL_MISSING:
            bits = zlib.compress(
                missing.to_bytes(MAX_BLOCK_SYMBOLS // 8, "little"), 1, _RAW_DEFLATE
            )
        room_bytes -= _NEED.size + len(bits)
        if room_bytes < 0:
            return
        yield _NEED.pack(block, needed, len(bits)) + bits


def _needs_in(data: bytes) -> Sequence[Need]:
    needs, offset = [], 0
    while offset < len(data):
        block, needed, length = _NEED.unpack_from(data, offset)
        offset += _NEED.size + length
        missing = ALL_MISSING
        if length:
            bits = zlib.decompressobj(-zlib.MAX_WBITS).decompress(
                data[offset - length : offset], MAX_BLOCK_SYMBOLS // 8
            )
            missing = int.from_bytes(bits, "little")
        needs.append(Need(block, needed, missing))
    return needs
