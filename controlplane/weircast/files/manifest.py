"""The list of all that a delivery holds. Each path in one lies inside the top that it names."""

import hashlib
import os
import struct
import zlib
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from enum import IntEnum
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple, Self

from weircast.errors import printable

MAX_ENTRIES = 1_000_000
MAX_DEPTH = 100
MAX_PATH_BYTES = 4095
MAX_BYTES = 256_000_000
"""Of all paths, digests and links' targets together."""
IDENTITY_BYTES = 16

_COUNT = struct.Struct("!I")
_ENTRY = struct.Struct("!BBHQBH")
"""Depth, kind, mode, size, and the lengths of the name and the content that follow."""
_TIME = struct.Struct("!q")
_OF_NOTHING = hashlib.sha256().digest()


class Kind(IntEnum):
    FILE = 0
    FOLDER = 1
    LINK = 2
    SPECIAL = 3
    """On a disk, but never in a manifest."""


class Entry(NamedTuple):
    path: bytes
    kind: Kind
    mode: int
    mtime_ns: int
    size: int = 0
    content: bytes = b""
    """A file's SHA-256, or a link's target."""


class Extent(NamedTuple):
    """Where a part of a file lies in a span of the content."""

    entry: int
    offset: int
    start: int
    end: int


def shown(path: bytes) -> str:
    return printable(os.fsdecode(path))


def parent_of(path: bytes) -> bytes:
    return path.rpartition(b"/")[0]


def name_of(path: bytes) -> bytes:
    return path.rpartition(b"/")[2]


def inside(folder: bytes, name: bytes) -> bytes:
    return folder + b"/" + name if folder else name


def stays_inside(target: bytes, path: bytes) -> bool:
    """Whether a link at `path` can lead only to places in the folder that was sent.

    Going up is safe only at the start, since any later name may itself be a link.
    """
    steps = [step for step in target.split(b"/") if step not in (b"", b".")]
    ups = steps.count(b"..")
    is_relative = bool(target) and not target.startswith(b"/") and b"\0" not in target
    return is_relative and ups < path.count(b"/") and b".." not in steps[ups:]


class Manifest:
    """Each folder comes before what it holds, and names in a folder are in order."""

    def __init__(self, entries: Sequence[Entry]) -> None:
        self.entries = entries
        self._starts = [0, *accumulate(entry.size for entry in entries)]

    @property
    def content_bytes(self) -> int:
        return self._starts[-1]

    @property
    def identity(self) -> bytes:
        return hashlib.sha256(self._without_times).digest()[:IDENTITY_BYTES]

    @property
    def is_one_file(self) -> bool:
        return len(self.entries) == 1 and self.entries[0].kind is Kind.FILE

    @cached_property
    def sha256(self) -> bytes:
        """What users are shown. For one file, it is what `sha256sum` prints."""
        if self.is_one_file:
            return self.entries[0].content
        # Without the prefix, a file that holds a manifest would have the digest of its folder.
        return hashlib.sha256(b"weircast manifest" + self._without_times).digest()

    def span(self, index: int) -> range:
        return range(self._starts[index], self._starts[index + 1])

    def extents(self, span: range) -> Iterator[Extent]:
        starts = self._starts
        for index in range(bisect_right(starts, span.start) - 1, len(self.entries)):
            start, end = max(starts[index], span.start), min(starts[index + 1], span.stop)
            if start >= span.stop:
                return
            if start < end:
                yield Extent(index, start - starts[index], start - span.start, end - span.start)

    def encode(self) -> bytes:
        times = b"".join(_TIME.pack(entry.mtime_ns) for entry in self.entries)
        return zlib.compress(self._without_times + times)

    @classmethod
    def decode(cls, data: bytes) -> Self:
        """Raises ValueError, with the reason, for one that no honest sender could have made."""
        try:
            plain = zlib.decompressobj().decompress(
                data, MAX_BYTES + _COUNT.size + MAX_ENTRIES * (_ENTRY.size + _TIME.size)
            )
            return cls([*_entries_in(plain)])
        except (struct.error, zlib.error):
            raise ValueError("it is damaged") from None

    @cached_property
    def _without_times(self) -> bytes:
        parts = [_COUNT.pack(len(self.entries))]
        for path, kind, mode, _, size, content in self.entries:
            name = name_of(path)
            head = _ENTRY.pack(path.count(b"/"), kind, mode, size, len(name), len(content))
            parts.append(head + name + content)
        return b"".join(parts)


def _entries_in(plain: bytes) -> Iterator[Entry]:
    (count,), offset, total_bytes = _COUNT.unpack_from(plain), _COUNT.size, 0
    if not 0 < count <= min(MAX_ENTRIES, len(plain) // _TIME.size):
        raise ValueError(f"it must have from 1 to {MAX_ENTRIES:,} entries")
    latest = [b""]
    """The last path at each depth, starting with the folder that they all go in."""
    is_in_folder = True
    for (mtime_ns,) in _TIME.iter_unpack(plain[-count * _TIME.size :]):
        depth, kind, mode, size, name_bytes, content_bytes = _ENTRY.unpack_from(plain, offset)
        start = offset + _ENTRY.size
        offset = start + name_bytes + content_bytes
        name, content = plain[start : start + name_bytes], plain[start + name_bytes : offset]
        is_plain = name not in (b"", b".", b"..") and b"/" not in name and b"\0" not in name
        if not is_plain or depth + 1 >= len(latest) + is_in_folder:
            raise ValueError(f"{shown(name)} is not in one of its folders")
        entry = Entry(inside(latest[depth], name), Kind(kind), mode, mtime_ns, size, content)
        total_bytes += len(entry.path) + content_bytes
        if depth > MAX_DEPTH or len(entry.path) > MAX_PATH_BYTES or total_bytes > MAX_BYTES:
            raise ValueError("its paths are too long or too deep")
        if depth + 1 < len(latest) and entry.path <= latest[depth + 1]:
            raise ValueError(f"{shown(entry.path)} is repeated or out of order")
        if not _is_sound(entry):
            raise ValueError(f"{shown(entry.path)} is no plain file, folder or link within it")
        latest[depth + 1 :], is_in_folder = [entry.path], kind == Kind.FOLDER
        yield entry


def _is_sound(entry: Entry) -> bool:
    _, kind, mode, _, size, content = entry
    if mode > 0o777:
        return False
    if kind is Kind.FILE:
        return len(content) == len(_OF_NOTHING) and (size > 0 or content == _OF_NOTHING)
    if kind is Kind.LINK:
        return not size and stays_inside(content, entry.path)
    return kind is Kind.FOLDER and not (size or content)
