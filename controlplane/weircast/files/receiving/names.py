"""The names under which what is sent is stored."""

import re
import unicodedata
from collections.abc import Iterator
from itertools import count

STAGING_PREFIX = b".weircast-"
_LONGEST_BYTES = 255
_LONGEST_NUMBERED_BYTES = 240
_EXTENSION = re.compile(rb"(\.tar)?\.\d?[A-Za-z][A-Za-z\d]{0,7}\Z")


def safe_name(name: bytes) -> bytes:
    """For the output folder itself: one that no shell, terminal or receiver takes for more."""
    text = "".join(
        "_" if unicodedata.category(character)[0] == "C" else character
        for character in name.decode(errors="replace")
    )
    name = _cut(text.lstrip("- ").encode(), _LONGEST_BYTES)
    if name.lower().startswith(STAGING_PREFIX):
        return b"_" + name[1:]
    return name if name.strip(b".") else b"received"


def candidates(name: bytes) -> Iterator[bytes]:
    """The name, and then the same with a number before its extension."""
    yield name
    extension = match[0] if (match := _EXTENSION.search(name, 1)) else b""
    stem = _cut(name.removesuffix(extension), _LONGEST_NUMBERED_BYTES - len(extension))
    yield from (b"%s-%d%s" % (stem, number, extension) for number in count(2))


def _cut(name: bytes, most_bytes: int) -> bytes:
    """Not in the middle of a character."""
    return name if len(name) <= most_bytes else name[:most_bytes].decode(errors="ignore").encode()
