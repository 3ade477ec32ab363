"""Which of a block's symbols a receiver holds, and where on disk each one lies."""

from array import array

from weircast.transfer.formats import Transfer

SPARE_SYMBOLS = 3
"""Beyond a block's own count. Each makes a failure to decode about a hundred times rarer."""


class Block:
    """A source symbol lies in its own slot, so a block that comes whole is already in place."""

    def __init__(self, transfer: Transfer) -> None:
        self.held = 0
        self.spare: list[tuple[int, bytes]] = []
        """Symbols for which no slot was left, with their numbers."""
        self.numbers: array[int] | None = None
        """Of the symbol in each slot, once some symbol lies in another's."""
        self._slots = transfer.block_symbols
        self._vacant = self._whole = (1 << self._slots) - 1
        self._seen = 0

    @property
    def missing(self) -> int:
        """A bit for each source symbol that has not come."""
        return self._whole & ~self._seen

    @property
    def needed(self) -> int:
        """How many more symbols, of any kind, would do."""
        return self._slots + SPARE_SYMBOLS - self.held if self.missing else 0

    def claim_own_slots(self, first: int, count: int) -> bool:
        """Whether these symbols can all lie in their own slots. If so, they now count as held."""
        run = ((1 << count) - 1) << first
        if self._vacant & run != run:
            return False
        self._vacant ^= run
        self._seen |= run
        self.held += count
        return True

    def claim_slot(self, number: int, symbol: bytes) -> int | None:
        """Where to write a symbol, or None if it is no news or has been kept as a spare."""
        if self._seen >> number & 1 or not self.needed:
            return None
        if self.claim_own_slots(number, 1):
            return number
        self._seen |= 1 << number
        self.held += 1
        if not self._vacant:
            self.spare.append((number, symbol))
            return None
        slot = self._vacant.bit_length() - 1
        self._vacant ^= 1 << slot
        self.numbers = self.numbers or array("H", range(self._slots))
        self.numbers[slot] = number
        return slot
