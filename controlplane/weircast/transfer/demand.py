"""Sends what receivers ask for, and nothing while they ask for nothing.

Symbols that were lost are sent again as they are, which needs no coding at either end. When
receivers have lost different ones, and many, coded symbols serve them all at once.
"""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from weircast.runtime.clock import Clock
from weircast.transfer import coding
from weircast.transfer.original import Original
from weircast.transfer.reports import Need, Report
from weircast.transfer.worker import ProcessWorker, Worker

_RUN_SYMBOLS = 128
_MOST_WASTE = 0.15
"""The part of a block that may be resent beyond what its neediest receiver lacks."""
_CODED_MARGIN = 1.05
_MOST_ENCODING = 4
_WINDOW_SYMBOLS = 12_000
"""The most that are sent beyond what a receiver has read, which is what its socket can hold."""
_MOST_AWAITED, _AWAITED_S = 16, 1.0
"""A larger crowd reports too seldom to be waited for, and a longer silence may be for good."""
_KEPT_POLLS = 256


@dataclass
class _Want:
    ripe_at: float
    missing: int = 0
    """A bit for each source symbol that some receiver lacks."""
    most_needed: int = 0


class Demand:
    def __init__(
        self, original: Original, clock: Clock, worker: type[Worker] = ProcessWorker
    ) -> None:
        self.original = original
        self.symbols_sent = 0
        self._clock, self._make_worker = clock, worker
        self._worker: Worker | None = None
        self._wants: dict[int, _Want] = {}
        self._served_by: dict[int, float] = {}
        """For each block, the first poll that left after all that was sent of it."""
        self._next_poll = 0
        self._sent_by_poll: dict[int, int] = {}
        self._read: dict[bytes, tuple[int, float]] = {}
        """For a few receivers, the symbols before the last poll that each answered, and when."""
        self._next_number: dict[int, int] = {}
        self._encoding = 0
        self._encoded: list[tuple[int, list[bytes]]] = []
        self._runs = self._all_runs()
        self._run: list[bytes] = []

    @property
    def failure(self) -> str | None:
        return self.original.encoding_failure(self._worker)

    def note_poll(self, serial: int) -> None:
        self._next_poll = serial + 1
        self._sent_by_poll[serial] = self.symbols_sent
        self._sent_by_poll.pop(serial - _KEPT_POLLS, None)

    def await_reader(self, report: Report, crowd: int) -> None:
        """A receiver whose machine has stalled cannot ask for a lower rate, so it is waited for."""
        read = self._sent_by_poll.get(report.serial)
        if crowd > _MOST_AWAITED:
            self._read.clear()
        elif report.needs and read is not None:
            self._read[report.receiver] = read, self._clock.now()
        else:
            self._read.pop(report.receiver, None)

    def ask(self, needs: Iterable[Need], serial: int, hold_s: float) -> None:
        """`serial` is the last poll heard. A repair waits `hold_s`, for others to ask too."""
        transfer, now = self.original.transfer, self._clock.now()
        whole = (1 << transfer.block_symbols) - 1
        for block, needed, missing in needs:
            if block < transfer.blocks and serial >= self._served_by.get(block, 0):
                ripe_at = now + hold_s * (block in self._served_by)
                want = self._wants.setdefault(block, _Want(ripe_at))
                want.missing |= missing & whole
                want.most_needed = max(want.most_needed, min(needed, transfer.block_symbols))

    def take(self, group: int, room_bytes: int, most: int) -> tuple[int, Sequence[bytes]]:
        oldest_at, least = self._clock.now() - _AWAITED_S, self.symbols_sent - _WINDOW_SYMBOLS
        if any(read < least and at > oldest_at for read, at in self._read.values()):
            return 0, ()
        run = self._run or next(self._runs)
        taken, self._run = run[:most], run[most:]
        self.symbols_sent += len(taken)
        return 0, taken

    def close(self) -> None:
        if self._worker:
            self._worker.close()

    def _all_runs(self) -> Iterator[list[bytes]]:
        """Goes round the file, so that a late receiver does not hold up those that came first."""
        block = -1
        while True:
            if self._encoded:
                coded_block, payloads = self._encoded.pop(0)
                yield payloads
                self._encoding -= 1
                self._served_by[coded_block] = self._next_poll
                continue
            now = self._clock.now()
            ripe = [each for each, want in self._wants.items() if want.ripe_at <= now]
            if not ripe or self._encoding == _MOST_ENCODING:
                yield []
                continue
            block = min((each for each in ripe if each > block), default=min(ripe))
            want, self._served_by[block] = self._wants.pop(block), math.inf
            waste = want.missing.bit_count() - want.most_needed
            if waste > _MOST_WASTE * self.original.transfer.block_symbols:
                self._encode(block, math.ceil(_CODED_MARGIN * want.most_needed))
            else:
                yield from self._source_runs(block, want.missing)
                self._served_by[block] = self._next_poll

    def _source_runs(self, block: int, missing: int) -> Iterator[list[bytes]]:
        for run in re.finditer(f"1{{1,{_RUN_SYMBOLS}}}", f"{missing:b}"[::-1]):
            yield self.original.payloads(block, run.start(), len(run[0]))

    def _encode(self, block: int, count: int) -> None:
        original, transfer = self.original, self.original.transfer
        first = self._next_number.get(block, transfer.numbers)
        if first + count > transfer.numbers:
            first = transfer.block_symbols
        self._next_number[block] = first + count
        self._encoding += 1
        self._worker = self._worker or self._make_worker([original.fd])
        numbers = range(first, first + count)
        self._worker.run(
            partial(coding.encode, original.fd, transfer, original.trailer, block, numbers),
            lambda symbols: self._encoded.append((block, transfer.payloads(block, first, symbols))),
        )
