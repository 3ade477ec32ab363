"""Gathers the symbols of the blocks that a receiver wants, in any order and from any sender."""

from collections.abc import Iterator, Mapping, Sequence

from weircast.files.coding import SPARE_SYMBOLS
from weircast.files.formats import Need
from weircast.files.offer import SYMBOL_NUMBERS, Offer, Run, bits_of

RUN_OVERHEAD_BYTES = 128


class Block:
    def __init__(self, index: int, wanted: int) -> None:
        self.index = index
        self.wanted = self.missing = wanted
        """A bit for each of its own symbols. The others are in files that the receiver has."""
        self.coded = 0
        """A bit for each coded symbol that has come."""
        self.runs: list[Run] = []
        self.held_bytes = 0
        self.needed = wanted.bit_count() + SPARE_SYMBOLS

    @property
    def is_whole(self) -> bool:
        return self.needed <= 0 or not self.missing


class Assembly:
    def __init__(self, offer: Offer, wanted: Mapping[int, int]) -> None:
        self.held_bytes = 0
        self.has_coded = False
        self._offer = offer
        self._wanted = dict(wanted)
        self._begun: dict[int, Block] = {}
        self._left = self._total = sum(bits.bit_count() + SPARE_SYMBOLS for bits in wanted.values())

    @property
    def progress(self) -> float:
        return 1 - self._left / self._total

    @property
    def is_whole(self) -> bool:
        return not self._wanted

    def add(self, index: int, first: int, symbols: Sequence[bytes]) -> tuple[int, Block | None]:
        """Returns how many were of use, and the block if they have completed it."""
        if index not in self._wanted or first + len(symbols) > SYMBOL_NUMBERS:
            return 0, None
        block = self._begun.get(index) or Block(index, self._wanted[index])
        self._begun[index], before, bits = block, block.needed, bits_of(first, len(symbols))
        if block.missing & bits == bits:
            block.missing ^= bits
            self._keep(block, first, symbols)
        else:
            own = self._offer.symbols(index)
            for number, symbol in enumerate(symbols, first):
                if block.missing >> number & 1:
                    block.missing ^= 1 << number
                elif number >= own and not block.coded >> number & 1:
                    block.coded, self.has_coded = block.coded | 1 << number, True
                else:
                    continue
                self._keep(block, number, [symbol])
        if not block.is_whole:
            return before - block.needed, None
        del self._wanted[index], self._begun[index]
        self.held_bytes -= block.held_bytes
        self._left -= block.needed
        return before - block.needed, block

    def want_again(self, block: Block) -> None:
        self._wanted[block.index] = block.wanted
        self._left += block.wanted.bit_count() + SPARE_SYMBOLS

    def let_go(self) -> tuple[int, list[Run]]:
        """The symbols of the block that holds most, for the caller to keep somewhere else."""
        block = max(self._begun.values(), key=lambda each: each.held_bytes)
        self.held_bytes -= block.held_bytes
        runs, block.runs, block.held_bytes = block.runs, [], 0
        return block.index, runs

    def needs(self) -> Iterator[Need]:
        for index, wanted in self._wanted.items():
            block = self._begun.get(index) or Block(index, wanted)
            is_all = block.missing == bits_of(0, self._offer.symbols(index))
            yield Need(
                index, block.needed, block.coded.bit_length(), -1 if is_all else block.missing
            )

    def _keep(self, block: Block, first: int, symbols: Sequence[bytes]) -> None:
        block.runs.append((first, data := b"".join(symbols)))
        block.needed -= len(symbols)
        self._left -= len(symbols)
        block.held_bytes += len(data) + RUN_OVERHEAD_BYTES
        self.held_bytes += len(data) + RUN_OVERHEAD_BYTES
