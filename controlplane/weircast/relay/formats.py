"""What the relay puts in its packets. docs/file-formats.md has the layouts."""

import struct
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from weircast.packets.payloads import MARK, PIECE, REPAIR, WANTS
from weircast.packets.wire import U32, WireError

MOST_COMBINED = 12
MOST_LISTED = 600
"""Numbers in one request, which then fits any usual MTU."""
MOST_APART = 0xFFFF
"""Between the first and the last number of a repair or a request."""
MOST_PIECES = 255
LONGEST_REPAIR_S = 2.0

_HEAD = struct.Struct("!BIBI")
_PLACE_BYTES = _LENGTH_BYTES = 2
OVERHEAD_BYTES = _HEAD.size + 1 + 2 * (MOST_COMBINED - 1) + _LENGTH_BYTES + _PLACE_BYTES
"""A piece leaves this much room, so that a repair of it fits in a packet."""


class Stream(NamedTuple):
    """One layer of one start of a source. It is in the payload, where a key covers it."""

    run: int
    layer: int


class Piece(NamedTuple):
    number: int
    body: bytes
    """Its index in its datagram, their count, and then its bytes."""

    def encode(self, stream: Stream) -> bytes:
        return _HEAD.pack(PIECE, *stream, self.number & U32) + self.body


class Mark(NamedTuple):
    """Follows the last piece before a pause, whose loss nothing else would show."""

    number: int
    """That of the next piece."""

    def encode(self, stream: Stream) -> bytes:
        return _HEAD.pack(MARK, *stream, self.number & U32)


class Repair(NamedTuple):
    """Several pieces in one. Whoever has all but one of them can work that one out."""

    numbers: Sequence[int]
    """In order."""
    blend: bytes

    def encode(self, stream: Stream) -> bytes:
        first, *rest = self.numbers
        head = _HEAD.pack(REPAIR, *stream, first & U32)
        return head + bytes([len(rest)]) + _offsets(first, rest) + self.blend

    def without(self, bodies: Iterable[bytes]) -> bytes:
        """The body of the piece that is not among these. Raises WireError if they do not fit."""
        rest = _xor([self.blend, *map(_with_length, bodies)])
        end = _LENGTH_BYTES + int.from_bytes(rest[:_LENGTH_BYTES])
        if end > len(rest) or any(rest[end:]):
            raise WireError("the repair is not of these pieces")
        return _checked(rest[_LENGTH_BYTES:end])


class Wants(NamedTuple):
    wanted: Sequence[int]
    awaited: Sequence[int]
    """The other pieces that the receiver lacks, with which no repair for it may be combined."""

    def encode(self, stream: Stream) -> bytes:
        numbers = [*self.wanted, *self.awaited]
        head = _HEAD.pack(WANTS, *stream, min(numbers) & U32)
        return head + len(self.wanted).to_bytes(2) + _offsets(min(numbers), numbers)


def bodies_of(datagram: bytes, piece_bytes: int) -> list[bytes]:
    """None, if it would take too many."""
    starts = range(0, max(1, len(datagram)), piece_bytes)
    if len(starts) > MOST_PIECES:
        return []
    return [
        bytes([n, len(starts)]) + datagram[at : at + piece_bytes] for n, at in enumerate(starts)
    ]


def blend(bodies: Iterable[bytes]) -> bytes:
    return _xor([*map(_with_length, bodies)])


def decode(payload: bytes) -> tuple[Stream, Piece | Mark | Repair | Wants]:
    """Raises WireError. A list of numbers may run on past the point where the first one wraps."""
    try:
        kind, run, layer, first = _HEAD.unpack_from(payload)
        stream, rest = Stream(run, layer), payload[_HEAD.size :]
        if kind == PIECE:
            return stream, Piece(first, _checked(rest))
        if kind == MARK:
            return stream, Mark(first)
        if kind == REPAIR and rest[0] < MOST_COMBINED:
            others = struct.unpack_from(f"!{rest[0]}H", rest, 1)
            return stream, Repair([first + n for n in (0, *others)], rest[1 + 2 * rest[0] :])
        if kind == WANTS and len(rest) <= 2 + 2 * MOST_LISTED:
            count, *offsets = struct.unpack(f"!{max(1, len(rest) // 2)}H", rest)
            numbers = [first + offset for offset in offsets]
            return stream, Wants(numbers[:count], numbers[count:])
    except (struct.error, IndexError):
        raise WireError("the payload is cut short") from None
    raise WireError("the payload is not the relay's")


def _checked(body: bytes) -> bytes:
    if len(body) < _PLACE_BYTES or body[0] >= body[1]:
        raise WireError("the piece has no place in its datagram")
    return body


def _offsets(first: int, numbers: Sequence[int]) -> bytes:
    return struct.pack(f"!{len(numbers)}H", *(number - first for number in numbers))


def _with_length(body: bytes) -> bytes:
    return len(body).to_bytes(_LENGTH_BYTES) + body


def _xor(parts: Sequence[bytes]) -> bytes:
    """The shorter ones are taken to end in zeros."""
    total = 0
    for part in parts:
        total ^= int.from_bytes(part, "little")
    return total.to_bytes(max(map(len, parts)), "little")
