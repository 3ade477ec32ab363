"""Files with no name, which nothing can leave behind, and how one safely gets a name."""

import os
import shutil
import tempfile
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import BinaryIO

from weircast.errors import InputError

_LONGEST_NAME_BYTES = 240
"""Leaves room for a number, within the usual limit of 255."""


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
        raise InputError(f"cannot write in {folder}: {error.strerror}") from None


def safe_name(name: bytes) -> str:
    """One visible name inside a folder, which no shell or terminal takes for anything else."""
    last = name.replace(b"\\", b"/").rstrip(b"/").rpartition(b"/")[2]
    text = "".join(
        "_" if unicodedata.category(character)[0] == "C" else character
        for character in last.decode(errors="replace")
    )
    return text.encode()[:_LONGEST_NAME_BYTES].decode(errors="ignore").lstrip(".- ") or "received"


def give_name(file: BinaryIO, folder: Path, name: bytes) -> Path:
    """Put a nameless file in its folder, under the first name that nothing there has."""
    os.fsync(file.fileno())
    folder_fd = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        for candidate in _candidates(safe_name(name)):
            with suppress(FileExistsError):
                _link_or_copy(file, folder, folder_fd, candidate)
                break
    finally:
        os.close(folder_fd)
    return folder / candidate


def _candidates(name: str) -> Iterator[str]:
    yield name
    stem, dot, suffixes = name.partition(".")
    yield from (f"{stem}-{number}{dot}{suffixes}" for number in count(2))


def _link_or_copy(file: BinaryIO, folder: Path, folder_fd: int, name: str) -> None:
    """Both refuse a name that is taken, even by a symbolic link."""
    try:
        # Only with a folder's descriptor does Python ask the kernel to follow the /proc link.
        os.link(f"/proc/self/fd/{file.fileno()}", name, dst_dir_fd=folder_fd)
    except FileExistsError:
        raise
    except OSError:
        with (folder / name).open("xb") as copy:
            try:
                file.seek(0)
                shutil.copyfileobj(file, copy)
                copy.flush()
            except BaseException:
                (folder / name).unlink()
                raise
