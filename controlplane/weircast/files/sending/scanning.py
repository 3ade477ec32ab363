"""Lists what a user named, and works out each file's digest."""

import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from weircast.errors import InputError, WeircastError, printable
from weircast.files.disk import Disk, Status, scratch_folder, sha256_of
from weircast.files.manifest import (
    MAX_BYTES,
    MAX_DEPTH,
    MAX_ENTRIES,
    MAX_PATH_BYTES,
    Entry,
    Kind,
    Manifest,
    inside,
    shown,
    stays_inside,
)
from weircast.files.sending.original import Original, changed, check_size

_LATEST_NS = 2**63 - 1
_DIGEST_BYTES = 32


class NamedPaths(Disk):
    """Files and folders from anywhere, as if one folder held them."""

    def __init__(self, tops: Mapping[bytes, Path]) -> None:
        super().__init__(Path())
        self._tops = tops

    def names(self, path: bytes) -> list[bytes]:
        return super().names(path) if path else sorted(self._tops)

    def _top(self, steps: list[bytes]) -> tuple[Path, list[bytes]]:
        return self._tops[steps[0]], steps[1:]


@contextmanager
def opened(names: Sequence[str]) -> Iterator[Disk]:
    """Standard input is read to its end first, since the manifest needs its digest."""
    if "" in names:
        raise InputError("a PATH is empty")
    if "-" not in names:
        yield NamedPaths(_tops(names))
        return
    if len(names) > 1:
        raise InputError("- must be the only PATH, since it sends standard input")
    with tempfile.TemporaryFile(dir=scratch_folder()) as copy:
        try:
            shutil.copyfileobj(sys.stdin.buffer, copy)
            copy.flush()
        except OSError as error:
            raise WeircastError(
                f"cannot copy standard input to {scratch_folder()}: {error.strerror}; "
                "set TMPDIR to a folder with more room"
            ) from None
        os.fchmod(copy.fileno(), 0o666)  # it has no name, and a receiver's umask decides
        yield NamedPaths({b"stdin": Path(f"/proc/self/fd/{copy.fileno()}")})


def _tops(names: Sequence[str]) -> dict[bytes, Path]:
    tops: dict[bytes, Path] = {}
    for path in map(Path, names):
        try:
            path.stat()
        except OSError as error:
            raise InputError(f"cannot send {printable(str(path))}: {error.strerror}") from None
        absolute = Path(os.path.abspath(path))  # noqa: PTH100 (a link keeps its own name)
        if (name := os.fsencode(absolute.name or "root")) in tops:
            raise InputError(f"cannot send two things named {shown(name)}")
        tops[name] = path
    return tops


def scan(disk: Disk, room_bytes: int, skipped: Callable[[str], None] | None = None) -> Original:
    """What cannot be sent is an error, unless there is a `skipped` to tell of it."""
    found, total_bytes = [], 0
    for entry, status in _walk(disk, b"", disk.names(b""), skipped):
        found.append((entry, status))
        total_bytes += len(entry.path) + len(entry.content) + _DIGEST_BYTES
        if len(found) > MAX_ENTRIES or total_bytes > MAX_BYTES:
            limits = f"{MAX_ENTRIES:,} files and folders, or {MAX_BYTES // 10**6} MB of names"
            raise InputError(f"cannot send more than {limits}, at once")
    if not found:
        raise InputError("there is nothing to send")
    check_size(sum(entry.size for entry, _ in found), room_bytes)
    manifest = Manifest([_with_digest(disk, *each) for each in found])
    return Original(disk, manifest, [status for _, status in found], room_bytes)


def _walk(
    disk: Disk, folder: bytes, names: list[bytes], skipped: Callable[[str], None] | None
) -> Iterator[tuple[Entry, Status]]:
    for path in (inside(folder, name) for name in names):
        if path.count(b"/") > MAX_DEPTH or len(path) > MAX_PATH_BYTES:
            limits = f"{MAX_DEPTH} folders and {MAX_PATH_BYTES:,} bytes"
            raise InputError(f"cannot send {shown(path)}: a path may have at most {limits}")
        with _reading(path):
            if not (status := disk.status(path)):
                raise changed(path)
            kind = status.kind
            target = disk.target(path) if kind is Kind.LINK else b""
            children = disk.names(path) if kind is Kind.FOLDER else []
        if kind is Kind.SPECIAL or (target and not stays_inside(target, path)):
            why = "it links to a place outside" if target else "it is not a regular file"
            if not skipped:
                raise InputError(f"cannot send {shown(path)}: {why}; --skip-special leaves it out")
            skipped(f"leaves out {shown(path)}: {why}")
            continue
        size = status.size if kind is Kind.FILE else 0
        mtime_ns = min(max(status.mtime_ns, -_LATEST_NS), _LATEST_NS)
        yield Entry(path, kind, status.mode & 0o777, mtime_ns, size, target), status
        yield from _walk(disk, path, children, skipped)


def _with_digest(disk: Disk, entry: Entry, status: Status) -> Entry:
    if entry.kind is not Kind.FILE:
        return entry
    with _reading(entry.path):
        digest = sha256_of(disk, entry.path, entry.size)
        if disk.status(entry.path) != status:
            raise changed(entry.path)
    return entry._replace(content=digest)


@contextmanager
def _reading(path: bytes) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise changed(path) from None
    except OSError as error:
        raise InputError(f"cannot send {shown(path)}: {error.strerror}") from None
