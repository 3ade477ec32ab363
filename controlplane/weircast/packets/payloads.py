"""What the first byte of a payload says that it is. docs/file-formats.md has their layouts."""

import struct

FILLER, SYMBOL, PIECE, ENCRYPTED, FRAGMENT, POLL, REPORT, RECEIPT = 0, 1, 2, 4, 5, 6, 7, 8

PIECE_HEADER = struct.Struct("!BHBB")
"""Of a relayed datagram: kind, datagram, piece, count of pieces."""
