"""Sends a file without end, as symbols of which any will do.

Blocks take turns in short runs, so that every receiver, however slow, lossy or late, fills them
all at one pace. Memory could not hold an encoder for each block, so symbols wait on disk: one
batch is sent while the next is encoded.
"""

import os
import shutil
import stat
from collections.abc import Iterator
from functools import partial
from itertools import count
from pathlib import Path
from random import Random
from typing import BinaryIO

from weircast.errors import InputError, WeircastError
from weircast.transfer import coding, disk, formats
from weircast.transfer.formats import BATCHES, SYMBOL, SYMBOL_HEADER, Trailer, Transfer
from weircast.transfer.worker import ProcessWorker, Worker

RUN_SYMBOLS = 32
"""Long enough for one read from disk, and for a meter to take its exact part of each block."""


def open_to_send(path: Path) -> BinaryIO:
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"cannot send {path}: it is not a regular file")
        return path.open("rb", buffering=0)
    except OSError as error:
        raise InputError(f"cannot send {path}: {error.strerror}") from None


def check_size(file_bytes: int, room_bytes: int) -> None:
    limit_bytes = formats.max_file_bytes(room_bytes)
    if file_bytes > limit_bytes or not limit_bytes:
        raise InputError(
            f"the file has {file_bytes:,} bytes, and this packet_size carries up to {limit_bytes:,}"
        )


class FileSender:
    """Reads the whole file when it is made, so make it before the source starts."""

    def __init__(
        self,
        file: BinaryIO,
        name: str,
        room_bytes: int,
        random: Random,
        worker: type[Worker] = ProcessWorker,
    ) -> None:
        self.symbols_sent = 0
        self.symbols_missed = 0
        """How often the source could have sent, and the encoder was behind."""
        self._file, self._name, self._random = file, name, random
        self._version = self._file_version()
        self.file_bytes = self._version[0]
        check_size(self.file_bytes, room_bytes)
        self.sha256 = coding.sha256_of(file.fileno())
        self._trailer = Trailer(os.fsencode(name)[: formats.MAX_NAME_BYTES], self.sha256)
        self.transfer = transfer = Transfer(
            self._trailer.transfer_id,
            self.file_bytes + len(self._trailer.encode()),
            formats.symbol_bytes_within(room_bytes),
        )
        folder = disk.scratch_folder()
        needed_bytes = 2 * transfer.blocks * transfer.batch_symbols * transfer.symbol_bytes
        if shutil.disk_usage(folder).free < needed_bytes:
            raise WeircastError(
                f"sending {name} needs {needed_bytes:,} bytes in {folder}; "
                "set TMPDIR to a folder with more room"
            )
        self._spools = [disk.nameless_file(folder), disk.nameless_file(folder)]
        self._encoding(0)()
        self._worker = worker([each.fileno() for each in (file, *self._spools)])
        self._payloads = self._all_payloads()

    @property
    def failure(self) -> str | None:
        """Why sending on would be of no use."""
        if self._file_version() != self._version:
            return f"{self._name} changed while it was being sent"
        return self._worker.failure and f"cannot encode {self._name}: {self._worker.failure}"

    def take(self, group: int, room_bytes: int) -> tuple[int, bytes] | None:
        payload = next(self._payloads)
        if payload is None:
            self.symbols_missed += 1
            return None
        self.symbols_sent += 1
        return 0, payload

    def close(self) -> None:
        self._worker.close()
        for spool in self._spools:
            spool.close()

    def _file_version(self) -> tuple[int, int]:
        status = os.fstat(self._file.fileno())
        return status.st_size, status.st_mtime_ns

    def _encoding(self, turn: int) -> partial[None]:
        fds = self._file.fileno(), self._spools[turn % 2].fileno()
        return partial(coding.encode_batch, *fds, self.transfer, self._trailer, turn % BATCHES)

    def _all_payloads(self) -> Iterator[bytes | None]:
        for turn in count():
            encoded: list[None] = []
            self._worker.run(self._encoding(turn + 1), encoded.append)
            yield from self._batch(self._spools[turn % 2].fileno(), turn % BATCHES)
            while not encoded:
                yield None

    def _batch(self, spool_fd: int, batch: int) -> Iterator[bytes]:
        """In a new order each time, so that no pattern of loss picks the same symbols again."""
        transfer = self.transfer
        size, symbols = transfer.symbol_bytes, transfer.batch_symbols
        header = partial(SYMBOL_HEADER.pack, SYMBOL, transfer.id, transfer.object_bytes)
        for first in self._shuffled(range(0, symbols, RUN_SYMBOLS)):
            length = min(RUN_SYMBOLS, symbols - first)
            for block in self._shuffled(range(transfer.blocks)):
                run = os.pread(spool_fd, length * size, (block * symbols + first) * size)
                for slot in self._shuffled(range(length)):
                    number = batch * symbols + first + slot
                    yield header(block, number) + run[slot * size : (slot + 1) * size]

    def _shuffled(self, numbers: range) -> list[int]:
        return self._random.sample(numbers, len(numbers))
