"""Files with no name, which nothing can leave behind, and how one safely gets a name."""

import errno
import hashlib
import os
import re
import stat
import tempfile
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import BinaryIO

from weircast.errors import InputError, WeircastError

_LONGEST_NAME_BYTES = 240
"""Leaves room for a number, within the usual limit of 255."""
_EXTENSION = re.compile(r"(\.tar)?\.\d?[A-Za-z][A-Za-z\d]{0,7}\Z")
_CHUNK_BYTES = 1 << 20
FULL = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


def scratch_folder() -> Path:
    """Not /tmp if that can be helped, because it is often memory."""
    usable = not os.environ.get("TMPDIR") and os.access("/var/tmp", os.W_OK)
    return Path("/var/tmp" if usable else tempfile.gettempdir())


def nameless_file(folder: Path) -> BinaryIO:
    with suppress(AttributeError, OSError):  # not every system has O_TMPFILE
        return os.fdopen(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666), "r+b", buffering=0)
    try:
        return tempfile.TemporaryFile(dir=folder, buffering=0)
    except OSError as error:
        kind = WeircastError if error.errno in FULL else InputError
        raise kind(f"cannot write in {folder}: {error.strerror}") from None


def safe_name(name: bytes, *, may_hide: bool = False) -> str:
    """One name inside a folder, which no shell or terminal takes for anything else."""
    last = name.replace(b"\\", b"/").rstrip(b"/").rpartition(b"/")[2]
    text = "".join(
        "_" if unicodedata.category(character)[0] == "C" else character
        for character in last.decode(errors="replace")
    )
    text = text.encode()[:_LONGEST_NAME_BYTES].decode(errors="ignore")
    text = text.lstrip("- " if may_hide else ".- ")
    return text if text.strip(".") else "received"


def candidates(name: str) -> Iterator[str]:
    """The name, and then the same with a number before its extension."""
    yield name
    extension = match[0] if (match := _EXTENSION.search(name, 1)) else ""
    stem = os.fsdecode(
        os.fsencode(name.removesuffix(extension))[: _LONGEST_NAME_BYTES - len(extension)]
    )
    yield from (f"{stem}-{number}{extension}" for number in count(2))


def holds(folder_fd: int, name: str, size_bytes: int, sha256: Callable[[], bytes]) -> bool:
    """Whether a plain file of this name has this content."""
    with suppress(OSError):
        status = os.stat(name, dir_fd=folder_fd, follow_symlinks=False)
        if stat.S_ISREG(status.st_mode) and status.st_size == size_bytes:
            fd = os.open(name, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=folder_fd)
            with os.fdopen(fd, "rb") as file:
                return hashlib.file_digest(file, "sha256").digest() == sha256()
    return False


def free_or_same(
    folder_fd: int, name: str, size_bytes: int, sha256: Callable[[], bytes]
) -> tuple[str, bool]:
    """The first candidate that is not taken or has this content, and whether it has."""
    for candidate in candidates(name):
        try:
            os.stat(candidate, dir_fd=folder_fd, follow_symlinks=False)
        except FileNotFoundError:
            return candidate, False
        if holds(folder_fd, candidate, size_bytes, sha256):
            break
    return candidate, True


@contextmanager
def opened_folder(folder: Path) -> Iterator[int]:
    folder_fd = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        yield folder_fd
    finally:
        os.close(folder_fd)


def give_name(
    file: BinaryIO, folder_fd: int, name: str, sha256: Callable[[], bytes]
) -> tuple[str, bool]:
    """Put a nameless file in a folder. Returns its name, and whether it was there already."""
    while True:
        size_bytes = os.fstat(file.fileno()).st_size
        chosen, was_there = free_or_same(folder_fd, name, size_bytes, sha256)
        with suppress(FileExistsError):  # something else has just taken it
            if not was_there:
                _link_or_copy(file, folder_fd, chosen)
            return chosen, was_there


def set_mode_and_time(fd: int, mode: int, mtime_ns: int) -> None:
    """Never a set-id or sticky bit. Some file systems keep neither modes nor every time."""
    with suppress(OSError, OverflowError):
        os.utime(fd, ns=(mtime_ns, mtime_ns))
    with suppress(OSError):
        os.fchmod(fd, mode & 0o777)


def _link_or_copy(file: BinaryIO, folder_fd: int, name: str) -> None:
    """Both refuse a name that is taken, even by a symbolic link."""
    try:
        # Only with a folder's descriptor does Python ask the kernel to follow the /proc link.
        os.link(f"/proc/self/fd/{file.fileno()}", name, dst_dir_fd=folder_fd)
    except FileExistsError:
        raise
    except OSError:
        status = os.fstat(file.fileno())
        fd = os.open(name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600, dir_fd=folder_fd)
        with os.fdopen(fd, "wb", buffering=0) as copy:
            try:
                copy_bytes(file.fileno(), 0, status.st_size, copy.fileno())
                set_mode_and_time(fd, status.st_mode, status.st_mtime_ns)
            except BaseException:
                os.unlink(name, dir_fd=folder_fd)
                raise


def copy_bytes(from_fd: int, start: int, size_bytes: int, to_fd: int) -> None:
    end = start + size_bytes
    while start < end:
        if not (chunk := os.pread(from_fd, min(_CHUNK_BYTES, end - start), start)):
            raise OSError(errno.ENODATA, "the file is shorter than it was")
        start += os.write(to_fd, chunk)
