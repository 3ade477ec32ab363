"""Makes one tar archive of folders and files, the same each time while they stay the same."""

import os
import stat
import tarfile
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from pathlib import Path
from typing import BinaryIO

from weircast.errors import InputError, WeircastError, printable
from weircast.transfer import disk

MAX_ENTRIES = 1_000_000
MAX_DEPTH = 100
MAX_PATH_BYTES = 4095


def stays_inside(target: str, depth: int) -> bool:
    """Whether a link that lies `depth` folders down can lead only to places in its bundle.

    Going up is safe only at the start, since any later name may itself be a link.
    """
    steps = [step for step in target.split("/") if step not in ("", ".")]
    ups = steps.count("..")
    is_relative = bool(target) and not target.startswith("/") and "\0" not in target
    return is_relative and ups <= depth and ".." not in steps[ups:]


def name_of(path: Path) -> str:
    return Path(os.path.abspath(path)).name or "root"  # noqa: PTH100 (a link keeps its own name)


def pack(paths: Sequence[Path], archive: BinaryIO, warn: Callable[[str], None]) -> int:
    """Returns how many entries it has. `archive` must be unbuffered."""
    names = [name_of(path) for path in paths]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"cannot send two things named {printable(repeated[0])}")
    count = 0
    for top, name in zip(paths, names, strict=True):
        for path, entry in _entries(top, name, warn):
            if (count := count + 1) > MAX_ENTRIES:
                raise InputError(f"cannot send more than {MAX_ENTRIES:,} files and folders at once")
            _append(archive, path, entry)
    _write(archive, bytes(2 * tarfile.BLOCKSIZE))
    return count


def _entries(
    path: Path, name: str, warn: Callable[[str], None], depth: int = 0
) -> Iterator[tuple[Path, tarfile.TarInfo]]:
    """A link is followed only if the user named it."""
    shown, entry = printable(str(path)), tarfile.TarInfo(name)
    if depth > MAX_DEPTH or len(os.fsencode(name)) > MAX_PATH_BYTES:
        limits = f"{MAX_DEPTH} folders and {MAX_PATH_BYTES:,} bytes"
        raise InputError(f"cannot send {shown}: a path may have at most {limits}")
    try:
        status = path.stat(follow_symlinks=not depth)
        children = sorted(path.iterdir()) if stat.S_ISDIR(status.st_mode) else []
        entry.linkname = os.readlink(path) if stat.S_ISLNK(status.st_mode) else ""  # noqa: PTH115
    except OSError as error:
        raise InputError(f"cannot send {shown}: {error.strerror}") from None
    entry.mode = status.st_mode & 0o777
    entry.pax_headers = {"mtime": f"{Decimal(status.st_mtime_ns).scaleb(-9):f}"}
    if stat.S_ISDIR(status.st_mode):
        entry.type = tarfile.DIRTYPE
    elif stat.S_ISREG(status.st_mode):
        entry.size = status.st_size
    elif stays_inside(entry.linkname, depth - 1):
        entry.type = tarfile.SYMTYPE
    elif not depth:
        raise InputError(f"cannot send {shown}: it is not a regular file or a folder")
    else:
        why = "it links to a place outside" if entry.linkname else "it is not a regular file"
        warn(f"leaves out {shown}: {why}")
        return
    yield path, entry
    for child in children:
        yield from _entries(child, f"{name}/{child.name}", warn, depth + 1)


def _append(archive: BinaryIO, path: Path, entry: tarfile.TarInfo) -> None:
    _write(archive, entry.tobuf(tarfile.PAX_FORMAT))
    if not entry.isreg():
        return
    try:
        with path.open("rb", buffering=0) as file:
            disk.copy_bytes(file.fileno(), 0, entry.size, archive.fileno())
    except OSError as error:
        if error.errno in disk.FULL:
            raise _no_room(error) from None
        raise InputError(f"cannot send {printable(str(path))}: {error.strerror}") from None
    _write(archive, bytes(-entry.size % tarfile.BLOCKSIZE))


def _write(archive: BinaryIO, data: bytes) -> None:
    try:
        while data:
            data = data[archive.write(data) :]
    except OSError as error:
        raise _no_room(error) from None


def _no_room(error: OSError) -> WeircastError:
    return WeircastError(
        f"cannot write in {disk.scratch_folder()}: {error.strerror}; "
        "set TMPDIR to a folder with more room"
    )


def spool(stream_fd: int, copy: BinaryIO) -> None:
    """A stream must be whole before it is sent, since every symbol names its size and digest."""
    while chunk := os.read(stream_fd, 1 << 20):
        _write(copy, chunk)
