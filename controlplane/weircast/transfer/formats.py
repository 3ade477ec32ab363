"""The payloads of docs/file-formats.md: symbols of a file, and pieces of a relayed datagram."""

import hashlib
import struct
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

SYMBOL, PIECE, POLL, SEALED = 1, 2, 3, 4
"""A payload's first byte. Filler is all zeros."""

SYMBOL_HEADER = struct.Struct("!BIQHH")
"""Kind, transfer, object size, block, symbol."""
PIECE_HEADER = struct.Struct("!BHBB")
"""Kind, datagram, piece, count of pieces."""

ALIGNMENT_BYTES = 8
MAX_BLOCK_SYMBOLS = 2048
MAX_BLOCKS = 8192
BATCHES = 16
"""How many batches of distinct symbols a block has before they repeat."""
_LEAST_BATCH_SYMBOLS = 1024

_DIGEST_BYTES = 32
MAX_NAME_BYTES = 255
MAX_TRAILER_BYTES = MAX_NAME_BYTES + 1 + _DIGEST_BYTES


BUNDLE = b"bundle/"
"""Starts the name of a tar archive that is to be unpacked. No file's own name has a slash."""


def symbol_bytes_within(room_bytes: int) -> int:
    return max(0, room_bytes - SYMBOL_HEADER.size) // ALIGNMENT_BYTES * ALIGNMENT_BYTES


def max_file_bytes(room_bytes: int) -> int:
    """The largest file that payloads of this size can carry, whatever its name."""
    object_bytes = MAX_BLOCKS * MAX_BLOCK_SYMBOLS * symbol_bytes_within(room_bytes)
    return max(0, object_bytes - MAX_TRAILER_BYTES)


class Trailer(NamedTuple):
    """Follows the file in the coded object, so that no one packet matters more than another."""

    name: bytes
    sha256: bytes

    @property
    def transfer_id(self) -> int:
        """The same for the same file, so that receivers go on with a restarted sender."""
        return int.from_bytes(hashlib.sha256(self.encode()).digest()[:4])

    def encode(self) -> bytes:
        return self.name + bytes([len(self.name)]) + self.sha256

    @classmethod
    def at_end_of(cls, tail: bytes) -> Self | None:
        name_end = len(tail) - _DIGEST_BYTES - 1
        if name_end < 0 or tail[name_end] > name_end:
            return None
        return cls(tail[name_end - tail[name_end] : name_end], tail[name_end + 1 :])


@dataclass(frozen=True)
class Transfer:
    """What each symbol tells of its object, and the equal blocks that follow from that."""

    id: int
    object_bytes: int
    symbol_bytes: int

    @property
    def is_valid(self) -> bool:
        aligned = self.symbol_bytes > 0 and self.symbol_bytes % ALIGNMENT_BYTES == 0
        return aligned and self.object_bytes > _DIGEST_BYTES and self.blocks <= MAX_BLOCKS

    @cached_property
    def blocks(self) -> int:
        return -(-self.object_bytes // (self.symbol_bytes * MAX_BLOCK_SYMBOLS))

    @cached_property
    def block_symbols(self) -> int:
        return -(-self.object_bytes // (self.symbol_bytes * self.blocks))

    @cached_property
    def block_bytes(self) -> int:
        return self.block_symbols * self.symbol_bytes

    @cached_property
    def numbers(self) -> int:
        """How many distinct symbols a block has. The first are the block itself."""
        return BATCHES * self.batch_symbols

    def payloads(self, block: int, first: int, symbols: bytes) -> list[bytes]:
        """For consecutive symbols of a block."""
        size, start = self.symbol_bytes, (SYMBOL, self.id, self.object_bytes, block)
        return [
            SYMBOL_HEADER.pack(*start, number) + symbols[offset : offset + size]
            for number, offset in enumerate(range(0, len(symbols), size), first)
        ]

    @cached_property
    def batch_symbols(self) -> int:
        """How many symbols of each block are encoded at a time."""
        return max(self.block_symbols, _LEAST_BATCH_SYMBOLS)
