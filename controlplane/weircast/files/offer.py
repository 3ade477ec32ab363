"""What a sender offers, and how that is cut into blocks of packet-sized symbols."""

from collections.abc import Iterable
from typing import NamedTuple

from weircast.packets.limits import MAX_FRAME_BYTES

BLOCK_SYMBOLS = 2048
MANIFEST_BLOCK = 0xFF00
"""The number of the manifest's first block. The files' bytes, end to end, come below it."""
MANIFEST_BLOCKS = 0x1_0000 - MANIFEST_BLOCK
ALIGNMENT_BYTES = 8
"""Of a symbol, as RaptorQ needs."""
SYMBOL_NUMBERS = 16 * BLOCK_SYMBOLS
"""A block's first symbols are its own bytes. The rest are coded, and later ones cost more."""

Run = tuple[int, bytes]
"""The number of a symbol, and it with those that follow it."""


def bits_of(first: int, count: int) -> int:
    return ((1 << count) - 1) << first


class Offer(NamedTuple):
    identity: bytes
    """The same for the same paths, modes and contents, whoever sends them."""
    sha256: bytes
    manifest_bytes: int
    content_bytes: int
    symbol_bytes: int
    block_symbols: int
    name: bytes
    """Only to be shown."""

    @property
    def block_bytes(self) -> int:
        return self.block_symbols * self.symbol_bytes

    @property
    def is_valid(self) -> bool:
        return (
            self.symbol_bytes % ALIGNMENT_BYTES == 0
            and self.symbol_bytes <= MAX_FRAME_BYTES
            and self.block_symbols <= BLOCK_SYMBOLS
            and 0 < self.manifest_bytes <= MANIFEST_BLOCKS * self.block_bytes
            and self.content_bytes <= MANIFEST_BLOCK * self.block_bytes
        )

    def has_blocks_of(self, other: "Offer") -> bool:
        """Whether their files' symbols can be mixed. Their manifests may still differ in times."""
        return self._replace(manifest_bytes=other.manifest_bytes) == other

    def span(self, block: int) -> range:
        """Its bytes, in the manifest or in the content. Empty if there is no such block."""
        if block < MANIFEST_BLOCK:
            start, end = block * self.block_bytes, self.content_bytes
        else:
            start, end = (block - MANIFEST_BLOCK) * self.block_bytes, self.manifest_bytes
        return range(start, min(end, start + self.block_bytes))

    def symbols(self, block: int) -> int:
        return -(-len(self.span(block)) // self.symbol_bytes)

    def covering(self, spans: Iterable[range], first_block: int = 0) -> dict[int, int]:
        """For each block that they touch, a bit for each symbol that they do."""
        bits: dict[int, int] = {}
        for span in spans:
            symbol, end = span.start // self.symbol_bytes, -(-span.stop // self.symbol_bytes)
            while symbol < end:
                block, first = divmod(symbol, self.block_symbols)
                count, block = min(end - symbol, self.block_symbols - first), first_block + block
                bits[block] = bits.get(block, 0) | bits_of(first, count)
                symbol += count
        return bits
