"""The slow steps of a transfer. Each reads and writes open files, one block at a time."""

import hashlib
import os
from collections.abc import Sequence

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


def sha256_of(fd: int) -> bytes:
    digest, offset = hashlib.sha256(), 0
    while chunk := os.pread(fd, _CHUNK_BYTES, offset):
        digest.update(chunk)
        offset += len(chunk)
    return digest.digest()


def encode_batch(
    file_fd: int, spool_fd: int, transfer: Transfer, trailer: Trailer, batch: int
) -> None:
    """Fill the spool with one batch of every block's symbols."""
    tail = trailer.encode()
    file_bytes, count = transfer.object_bytes - len(tail), transfer.batch_symbols
    for block in range(transfer.blocks):
        start = block * transfer.block_bytes
        data = os.pread(file_fd, transfer.block_bytes, start) + tail[max(0, start - file_bytes) :]
        data = data[: transfer.block_bytes].ljust(transfer.block_bytes, b"\0")
        # The first symbols are the block itself. Later ones come only with all before them.
        if repair := (batch + 1) * count - transfer.block_symbols:
            encoder = Encoder.with_defaults(data, transfer.symbol_bytes)
            data = b"".join(
                symbol[_ID_BYTES:] for symbol in encoder.get_encoded_packets(repair)[-count:]
            )
        write_at(spool_fd, data, block * len(data))


def decode_block(
    fd: int, transfer: Transfer, block: int, numbers: Sequence[int], spare: bytes
) -> bool:
    """Turn the symbols that lie in a block's place, and the spare ones, into the block."""
    start, size = block * transfer.block_bytes, transfer.symbol_bytes
    symbols = os.pread(fd, transfer.block_bytes, start) + spare
    decoder = Decoder.with_defaults(transfer.block_bytes, size)
    for slot, number in enumerate(numbers):
        symbol = number.to_bytes(_ID_BYTES) + symbols[slot * size : (slot + 1) * size]
        if data := decoder.decode(symbol):
            write_at(fd, data, start)
            return True
    return False


def verify(fd: int, transfer: Transfer) -> Trailer | None:
    """Cut a decoded object down to its file, and return the trailer if the two agree."""
    tail_bytes = min(transfer.object_bytes, MAX_TRAILER_BYTES)
    trailer = Trailer.at_end_of(os.pread(fd, tail_bytes, transfer.object_bytes - tail_bytes))
    if trailer is None or trailer.transfer_id != transfer.id:
        return None
    os.ftruncate(fd, transfer.object_bytes - len(trailer.encode()))
    return trailer if sha256_of(fd) == trailer.sha256 else None
