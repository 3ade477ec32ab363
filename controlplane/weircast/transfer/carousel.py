"""Sends a file without end, as symbols of which any will do, to receivers that need not answer.

Blocks take turns in short runs, so that every receiver, however slow, lossy or late, fills them
all at one pace. The first pass is the file itself. Memory could not hold an encoder for each
block, so later ones wait on disk: one is sent while the next is encoded.
"""

import os
import shutil
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from random import Random

from weircast.errors import WeircastError
from weircast.transfer import coding, disk
from weircast.transfer.original import Original
from weircast.transfer.worker import ProcessWorker, Worker

RUN_SYMBOLS = 32
"""Long enough for one read from disk, and for a meter to take its exact part of each block."""


class Carousel:
    def __init__(
        self,
        original: Original,
        random: Random,
        worker: type[Worker] = ProcessWorker,
        first_turn: int = 0,
    ) -> None:
        self.original = original
        self.symbols_sent = 0
        self.turn = first_turn
        """Counts the passes over the file."""
        self._random, transfer = random, original.transfer
        ends = {transfer.block_symbols, *range(0, transfer.numbers + 1, transfer.batch_symbols)}
        self._passes = [range(*pair) for pair in pairwise(sorted(ends))]
        folder = disk.scratch_folder()
        needed_bytes = 2 * transfer.blocks * transfer.batch_symbols * transfer.symbol_bytes
        if shutil.disk_usage(folder).free < needed_bytes:
            raise WeircastError(
                f"sending {original.name} needs {needed_bytes:,} bytes in {folder}; "
                "set TMPDIR to a folder with more room"
            )
        self._spools = [disk.nameless_file(folder), disk.nameless_file(folder)]
        self._worker = worker([original.fd, *(spool.fileno() for spool in self._spools)])
        self._ready: set[int] = set()
        self._prepare(first_turn)
        self._prepare(first_turn + 1)
        self._runs = self._all_runs()
        self._run: list[bytes] = []

    @property
    def failure(self) -> str | None:
        return self.original.encoding_failure(self._worker)

    def take(self, group: int, room_bytes: int, most: int) -> tuple[int, Sequence[bytes]]:
        run = self._run or next(self._runs)
        taken, self._run = run[:most], run[most:]
        self.symbols_sent += len(taken)
        return 0, taken

    def close(self) -> None:
        self._worker.close()
        for spool in self._spools:
            spool.close()

    def _numbers(self, turn: int) -> range:
        return self._passes[turn % len(self._passes)]

    def _prepare(self, turn: int) -> None:
        original, numbers = self.original, self._numbers(turn)
        if numbers.start == 0:
            self._ready.add(turn)
            return
        fds = original.fd, self._spools[turn % 2].fileno()
        job = partial(coding.encode_batch, *fds, original.transfer, original.trailer, numbers)
        self._worker.run(job, lambda _: self._ready.add(turn))

    def _all_runs(self) -> Iterator[list[bytes]]:
        """An empty one means that the encoder is behind."""
        while True:
            while self.turn not in self._ready:
                yield []
            self._ready.remove(self.turn)
            yield from self._pass(self._numbers(self.turn), self._spools[self.turn % 2].fileno())
            self.turn += 1
            self._prepare(self.turn + 1)

    def _pass(self, numbers: range, spool_fd: int) -> Iterator[list[bytes]]:
        """In a new order each time, so that no pattern of loss picks the same symbols again."""
        transfer, size = self.original.transfer, self.original.transfer.symbol_bytes
        for first in self._shuffled(numbers[::RUN_SYMBOLS]):
            length = min(RUN_SYMBOLS, numbers.stop - first)
            for block in self._shuffled(range(transfer.blocks)):
                if numbers.start == 0:
                    run = self.original.payloads(block, first, length)
                else:
                    place = block * len(numbers) + first - numbers.start
                    symbols = os.pread(spool_fd, length * size, place * size)
                    run = transfer.payloads(block, first, symbols)
                self._random.shuffle(run)
                yield run

    def _shuffled(self, numbers: range) -> list[int]:
        return self._random.sample(numbers, len(numbers))
