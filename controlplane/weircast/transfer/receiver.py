"""Collects a file's symbols, in any order and from any of a session's sources.

Symbols wait on disk in the place of their block, and are decoded there, so memory holds only
their numbers.
"""

import math
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from weircast.node import Reading
from weircast.packets.wire import Train
from weircast.transfer import coding, disk
from weircast.transfer.block import SPARE_SYMBOLS, Block
from weircast.transfer.formats import SYMBOL, SYMBOL_HEADER, Trailer, Transfer
from weircast.transfer.reports import ALL_MISSING, Need
from weircast.transfer.worker import ProcessWorker, Worker

PATIENCE_S = 3.0
"""How long a transfer must be silent before another may take its place."""

_START = SYMBOL_HEADER.size
_NUMBER_AT = _START - 2


class FileReceiver:
    """Receives one file, which has no name in its folder."""

    def __init__(
        self,
        folder: Path,
        worker: type[Worker] = ProcessWorker,
        on_change: Callable[[], None] = lambda: None,
        may_begin: Callable[[Transfer], bool] = lambda transfer: True,
    ) -> None:
        """`on_change` hears when `has_enough` or `trailer` changes.

        `may_begin` is asked just before a transfer is begun, in place of any other.
        """
        self.file = disk.nameless_file(folder)
        self.transfer: Transfer | None = None
        self.trailer: Trailer | None = None
        """Set once the file is whole and matches its SHA-256."""
        self.rejected = 0
        self.mismatches = 0
        """How often the whole file failed its SHA-256, and was collected anew."""
        self.too_large_bytes = 0
        """The size of the last file that the disk had no room for."""
        self.gained_at = -math.inf
        """When the last useful symbol came."""
        self._folder, self._on_change, self._may_begin = folder, on_change, may_begin
        self._worker = worker([self.file.fileno()])
        self.heard_at = -math.inf
        self.begin(None)

    @property
    def progress(self) -> float:
        """The part of the needed symbols that has arrived."""
        if self.transfer is None:
            return 0.0
        return self._held / (self.transfer.blocks * (self.transfer.block_symbols + SPARE_SYMBOLS))

    @property
    def has_enough(self) -> bool:
        return self.progress == 1

    @property
    def failure(self) -> str | None:
        """Why the file can no longer arrive."""
        return self._worker.failure and f"cannot write in {self._folder}: {self._worker.failure}"

    def accept(self, source: int, train: Train, now: float) -> None:
        self.take([train.first.payload, *train.followers], now)

    def take(self, payloads: Sequence[bytes], now: float) -> None:
        """They must be of one size. Any that are not symbols are passed over."""
        index = 0
        while index < len(payloads) and not (self.trailer or self._worker.failure):
            first, start = payloads[index], index
            index += 1
            if not first.startswith(bytes([SYMBOL])):
                continue
            if len(first) <= _START:
                self.rejected += 1
                continue
            _, transfer_id, object_bytes, block, number = SYMBOL_HEADER.unpack_from(first)
            same = first[:_NUMBER_AT]
            for following in range(number + 1, min(0x1_0000, number + len(payloads) - start)):
                if not payloads[index].startswith(same + following.to_bytes(2)):
                    break
                index += 1
            symbols = [payload[_START:] for payload in payloads[start:index]]
            try:
                transfer = self.follow((transfer_id, object_bytes, len(symbols[0])), now)
                if (
                    transfer
                    and block < transfer.blocks
                    and number + len(symbols) <= transfer.numbers
                ):
                    self._store(transfer, block, number, symbols, now)
                else:
                    self.rejected += len(symbols)
            except OSError as error:
                self._worker.failure = error.strerror

    def follow(self, claim: tuple[int, int, int], now: float) -> Transfer | None:
        """The transfer with this id, size and size of symbols, if that is the one to collect."""
        current = self.transfer
        if current and claim == (current.id, current.object_bytes, current.symbol_bytes):
            self.heard_at = now
            return current
        if self.trailer or self._worker.busy or (current and now - self.heard_at < PATIENCE_S):
            return None
        transfer = Transfer(*claim)
        if not (transfer.is_valid and self._may_begin(transfer)):
            return None
        held_bytes = self._held * current.symbol_bytes if current else 0
        if transfer.object_bytes > shutil.disk_usage(self._folder).free + held_bytes:
            self.too_large_bytes = transfer.object_bytes
            return None
        self.begin(transfer)
        self.heard_at = now
        return transfer

    def begin(self, transfer: Transfer | None) -> None:
        """Forget all that has come."""
        os.ftruncate(self.file.fileno(), 0)
        self.transfer, self.trailer = transfer, None
        self._blocks: dict[int, Block] = {}
        self._held = self._decoded = self._first_wanted = 0

    def needs(self) -> Iterator[Need]:
        if not (transfer := self.transfer):
            return
        for index in range(self._first_wanted, transfer.blocks):
            if (block := self._blocks.get(index)) is None:
                yield Need(index, transfer.block_symbols, ALL_MISSING)
            elif block.needed:
                yield Need(index, block.needed, block.missing)
            elif index == self._first_wanted:
                self._first_wanted += 1

    def readings(self, session: str) -> Iterator[Reading]:
        yield Reading(session, "file_progress", self.progress)
        yield Reading(session, "file_rejected_total", self.rejected)
        yield Reading(session, "file_mismatches_total", self.mismatches)

    def close(self) -> None:
        self._worker.close()
        self.file.close()

    def _store(
        self, transfer: Transfer, index: int, first: int, symbols: list[bytes], now: float
    ) -> None:
        block = self._blocks.get(index)
        if block is None:
            block = self._blocks[index] = Block(transfer)
        needed, fd, start = block.needed, self.file.fileno(), index * transfer.block_bytes
        if not needed:
            return
        if block.claim_own_slots(first, len(symbols)):
            coding.write_at(fd, b"".join(symbols), start + first * transfer.symbol_bytes)
        else:
            for number, symbol in enumerate(symbols, first):
                if (slot := block.claim_slot(number, symbol)) is not None:
                    coding.write_at(fd, symbol, start + slot * transfer.symbol_bytes)
        if gained := needed - block.needed:
            self._held += gained
            self.gained_at = now
        if not block.needed:
            job = partial(coding.finish_block, fd, transfer, index, block.numbers, block.spare)
            if self.has_enough:
                self._on_change()
            self._worker.run(job, partial(self._on_decoded, transfer, index, block))

    def _on_decoded(self, transfer: Transfer, index: int, block: Block, decoded: bool) -> None:
        if self._blocks.get(index) is not block:  # the transfer was given up meanwhile
            return
        if not decoded:
            del self._blocks[index]
            self._held -= transfer.block_symbols + SPARE_SYMBOLS
            self._first_wanted = 0
            self._on_change()
            return
        self._decoded += 1
        if self._decoded == transfer.blocks:
            job = partial(coding.verify, self.file.fileno(), transfer)
            self._worker.run(job, partial(self._on_checked, transfer))

    def _on_checked(self, transfer: Transfer, trailer: Trailer | None) -> None:
        if transfer is not self.transfer:
            return
        self.trailer = trailer
        if not trailer:
            self.mismatches += 1
            self.begin(None)
        self._on_change()
