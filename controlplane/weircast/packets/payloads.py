"""What the first byte of a payload says that it is. docs/file-formats.md has their layouts."""

FILLER, SYMBOL, PIECE, ENCRYPTED, FRAGMENT, POLL, REPORT, RECEIPT = 0, 1, 2, 4, 5, 6, 7, 8
REPAIR, MARK, WANTS = 9, 10, 11
