"""The slow steps of a transfer. Each reads and writes open files, one block at a time."""

import hashlib
import os
import sys
from collections.abc import Sequence
from itertools import chain

from raptorq import Decoder, Encoder

from weircast.transfer.formats import MAX_TRAILER_BYTES, Trailer, Transfer

_ID_BYTES = 4
"""The library starts each symbol with its source block, always 0 here, and its number."""
_CHUNK_BYTES = 1 << 20


def write_at(fd: int, data: bytes, offset: int) -> None:
    """A disk that fills takes part of a write, and says so only at the next."""
    while data:
        written = os.pwrite(fd, data, offset)
        data, offset = data[written:], offset + written


def sha256_of(fd: int, start: int = 0, size_bytes: int = sys.maxsize) -> bytes:
    digest, offset = hashlib.sha256(), 0
    while chunk := os.pread(fd, min(_CHUNK_BYTES, size_bytes - offset), start + offset):
        digest.update(chunk)
        offset += len(chunk)
    return digest.digest()


def read_object(fd: int, transfer: Transfer, trailer: Trailer, start: int, size: int) -> bytes:
    """A stretch of the file, its trailer, and the zeros after that."""
    tail = trailer.encode()
    file_bytes = transfer.object_bytes - len(tail)
    data = os.pread(fd, max(0, min(size, file_bytes - start)), start)
    if len(data) < size:
        data = (data + tail[max(0, start - file_bytes) :])[:size].ljust(size, b"\0")
    return data


def encode(fd: int, transfer: Transfer, trailer: Trailer, block: int, numbers: range) -> bytes:
    """Coded symbols. The library gives later ones only with all before them."""
    data = read_object(fd, transfer, trailer, block * transfer.block_bytes, transfer.block_bytes)
    encoder = Encoder.with_defaults(data, transfer.symbol_bytes)
    symbols = encoder.get_encoded_packets(numbers.stop - transfer.block_symbols)
    return b"".join(symbol[_ID_BYTES:] for symbol in symbols[numbers.start :])


def encode_batch(
    file_fd: int, spool_fd: int, transfer: Transfer, trailer: Trailer, numbers: range
) -> None:
    """Fill the spool with these symbols of every block."""
    for block in range(transfer.blocks):
        data = encode(file_fd, transfer, trailer, block, numbers)
        write_at(spool_fd, data, block * len(data))


def finish_block(
    fd: int,
    transfer: Transfer,
    block: int,
    numbers: Sequence[int] | None,
    spare: Sequence[tuple[int, bytes]],
) -> bool:
    """Turn the symbols that lie in a block's place, and the spare ones, into the block.

    With no `numbers`, they are the block already.
    """
    start, size = block * transfer.block_bytes, transfer.symbol_bytes
    if numbers:
        held = os.pread(fd, transfer.block_bytes, start)
        placed = (
            (number, held[slot * size : (slot + 1) * size]) for slot, number in enumerate(numbers)
        )
        decoder = Decoder.with_defaults(transfer.block_bytes, size)
        for number, symbol in chain(placed, spare):
            if data := decoder.decode(number.to_bytes(_ID_BYTES) + symbol):
                write_at(fd, data, start)
                break
        else:
            return False
    # Starts the writing that `fsync` would otherwise wait for at the end.
    os.posix_fadvise(fd, start, transfer.block_bytes, os.POSIX_FADV_DONTNEED)
    return True


def verify(fd: int, transfer: Transfer) -> Trailer | None:
    """Cut a decoded object down to its file, and return the trailer if the two agree."""
    tail_bytes = min(transfer.object_bytes, MAX_TRAILER_BYTES)
    trailer = Trailer.at_end_of(os.pread(fd, tail_bytes, transfer.object_bytes - tail_bytes))
    if trailer is None or trailer.transfer_id != transfer.id:
        return None
    os.ftruncate(fd, transfer.object_bytes - len(trailer.encode()))
    return trailer if sha256_of(fd) == trailer.sha256 else None
