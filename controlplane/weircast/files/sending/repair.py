"""Makes coded symbols ahead of their turn, for a few blocks at a time."""

from collections import deque
from functools import partial

from weircast.files import coding
from weircast.files.coding import Coder
from weircast.files.offer import BLOCK_SYMBOLS, SYMBOL_NUMBERS, Run
from weircast.files.sending.original import Original
from weircast.files.worker import Failed, Worker

_LEAST_BATCH, _MOST_BATCH = 64, 2 * BLOCK_SYMBOLS
"""Each batch pays again for the block's encoder."""
_LOW_STOCK = BLOCK_SYMBOLS // 2
_MOST_BLOCKS, _MOST_JOBS = 4, 2


class RepairSymbols:
    def __init__(self, original: Original, coder: Coder, worker: Worker, failed: Failed) -> None:
        self._original, self._coder, self._worker, self._failed = original, coder, worker, failed
        self._size = original.offer.symbol_bytes
        self._stocks: dict[int, deque[tuple[int, memoryview]]] = {}
        """The one that was used longest ago comes first."""
        self._next_numbers: dict[int, int] = {}
        self._ordered: set[int] = set()

    def order(self, block: int, count: int, fresh_from: int) -> None:
        """`fresh_from` keeps a sender that has restarted from repeating itself."""
        held = sum(len(data) for _, data in self._stocks.get(block, ())) // self._size
        is_busy = block in self._ordered or len(self._ordered) == _MOST_JOBS
        if is_busy or held >= min(count, _LOW_STOCK):
            return
        own = self._original.offer.symbols(block)
        count = min(max(count + count // 8 - held, min(_LEAST_BATCH, 4 * own)), _MOST_BATCH)
        first = max(own, self._next_numbers.get(block, fresh_from))
        if first + count > SYMBOL_NUMBERS:
            first = own
        self._next_numbers[block] = first + count
        self._ordered.add(block)
        job = partial(self._encode, block, range(first, first + count))
        self._worker.run(job, partial(self._stock, block, first), self._failed)

    def take(self, block: int, most: int) -> Run | None:
        if not (stock := self._stocks.pop(block, None)):
            return None
        self._stocks[block] = stock
        first, data = stock.popleft()
        if rest := data[most * self._size :]:
            stock.appendleft((first + most, rest))
        return first, bytes(data[: most * self._size])

    def _encode(self, block: int, numbers: range) -> bytes:
        data = self._original.read(block, 0, self._original.offer.symbols(block))
        return self._coder.run(partial(coding.encode, data, self._size, numbers))

    def _stock(self, block: int, first: int, data: bytes) -> None:
        self._ordered.remove(block)
        self._stocks[block] = self._stocks.pop(block, deque())
        self._stocks[block].append((first, memoryview(data)))
        if len(self._stocks) > _MOST_BLOCKS:
            del self._stocks[next(iter(self._stocks))]
