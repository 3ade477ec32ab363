"""Collects a file's symbols, in any order and from any of a session's sources.

Symbols wait on disk in the place of their block, and are decoded there, so memory holds only
their numbers.
"""

import math
import os
import shutil
from array import array
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from weircast.node import Reading
from weircast.packets.wire import Data
from weircast.transfer import coding, disk
from weircast.transfer.formats import BATCHES, SYMBOL, SYMBOL_HEADER, Trailer, Transfer
from weircast.transfer.worker import ProcessWorker, Worker

SPARE_SYMBOLS = 3
"""Beyond a block's own count. Each makes a failure to decode about a hundred times rarer."""
PATIENCE_S = 3.0
"""How long a transfer must be silent before another may take its place."""


class _Block:
    def __init__(self, transfer: Transfer) -> None:
        self.numbers = array("H")
        self.spare = b""
        self._seen = bytearray(BATCHES * transfer.batch_symbols // 8)

    def is_new(self, number: int) -> bool:
        index, bit = number >> 3, 1 << (number & 7)
        seen = self._seen[index] & bit
        self._seen[index] |= bit
        return not seen


class FileReceiver:
    """Receives one file. It has no name until `keep` gives it one."""

    def __init__(
        self,
        folder: Path,
        worker: type[Worker] = ProcessWorker,
        on_verified: Callable[[], None] = lambda: None,
    ) -> None:
        self.file = disk.nameless_file(folder)
        self.transfer: Transfer | None = None
        self.trailer: Trailer | None = None
        """Set once the file is whole and matches its SHA-256."""
        self.rejected = 0
        self.mismatches = 0
        """How often the whole file failed its SHA-256, and was collected anew."""
        self.too_large_bytes = 0
        """The size of the last file that the disk had no room for."""
        self._folder, self._on_verified = folder, on_verified
        self._worker = worker([self.file.fileno()])
        self._heard_at = -math.inf
        self._begin(None)

    @property
    def progress(self) -> float:
        """The part of the needed symbols that has arrived."""
        if self.transfer is None:
            return 0.0
        return self._held / (self.transfer.blocks * (self.transfer.block_symbols + SPARE_SYMBOLS))

    @property
    def failure(self) -> str | None:
        """Why the file can no longer arrive."""
        return self._worker.failure and f"cannot write in {self._folder}: {self._worker.failure}"

    def accept(self, source: int, packet: Data, now: float) -> None:
        payload = packet.payload
        if self.trailer or self._worker.failure or not payload.startswith(bytes([SYMBOL])):
            return
        symbol = payload[SYMBOL_HEADER.size :]
        if not symbol:
            self.rejected += 1
            return
        _, transfer_id, object_bytes, block, number = SYMBOL_HEADER.unpack_from(payload)
        try:
            transfer = self._follow((transfer_id, object_bytes, len(symbol)), now)
            if transfer and block < transfer.blocks and number < BATCHES * transfer.batch_symbols:
                self._heard_at = now
                self._store(transfer, block, number, symbol)
            else:
                self.rejected += 1
        except OSError as error:
            self._worker.failure = error.strerror

    def readings(self, session: str) -> Iterator[Reading]:
        yield Reading(session, "file_progress", self.progress)
        yield Reading(session, "file_rejected_total", self.rejected)
        yield Reading(session, "file_mismatches_total", self.mismatches)

    def keep(self) -> Path:
        assert self.trailer, "only a verified file gets a name"
        return disk.give_name(self.file, self._folder, self.trailer.name)

    def close(self) -> None:
        self._worker.close()
        self.file.close()

    def _begin(self, transfer: Transfer | None) -> None:
        os.ftruncate(self.file.fileno(), 0)
        self.transfer = transfer
        self._blocks: dict[int, _Block] = {}
        self._held = self._decoded = 0

    def _follow(self, claim: tuple[int, int, int], now: float) -> Transfer | None:
        """The transfer that a symbol claims to be of, if that is the one to collect."""
        current = self.transfer
        if current and claim == (current.id, current.object_bytes, current.symbol_bytes):
            return current
        if self._worker.busy or (current and now - self._heard_at < PATIENCE_S):
            return None
        transfer = Transfer(*claim)
        if not transfer.is_valid:
            return None
        held_bytes = self._held * current.symbol_bytes if current else 0
        if transfer.object_bytes > shutil.disk_usage(self._folder).free + held_bytes:
            self.too_large_bytes = transfer.object_bytes
            return None
        self._begin(transfer)
        return transfer

    def _store(self, transfer: Transfer, index: int, number: int, symbol: bytes) -> None:
        block = self._blocks.get(index)
        if block is None:
            block = self._blocks[index] = _Block(transfer)
        slot, needed = len(block.numbers), transfer.block_symbols + SPARE_SYMBOLS
        if slot == needed or not block.is_new(number):
            return
        fd = self.file.fileno()
        if slot < transfer.block_symbols:
            coding.write_at(fd, symbol, index * transfer.block_bytes + slot * len(symbol))
        else:
            block.spare += symbol
        block.numbers.append(number)
        self._held += 1
        if slot + 1 == needed:
            job = partial(coding.decode_block, fd, transfer, index, block.numbers, block.spare)
            self._worker.run(job, partial(self._on_decoded, transfer, index))

    def _on_decoded(self, transfer: Transfer, index: int, decoded: bool) -> None:
        if not decoded:
            self._held -= len(self._blocks.pop(index).numbers)
            return
        self._decoded += 1
        if self._decoded == transfer.blocks:
            self._worker.run(partial(coding.verify, self.file.fileno(), transfer), self._on_checked)

    def _on_checked(self, trailer: Trailer | None) -> None:
        self.trailer = trailer
        if trailer:
            self._on_verified()
        else:
            self.mismatches += 1
            self._begin(None)
