"""Puts a checked file where its user wants it."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO, NamedTuple

from weircast.errors import WeircastError, printable
from weircast.transfer import disk
from weircast.transfer.formats import BUNDLE, Trailer
from weircast.transfer.reports import NO_MODE, Poll
from weircast.transfer.unpacking import unpack

_STANDARD_OUTPUT = 1


class Kept(NamedTuple):
    sha256: bytes
    place: str
    remark: str = ""


class Destination(NamedTuple):
    folder: Path | None
    """None is standard output."""
    was_named: bool
    """Only then may a bundle put a dotfile in it, since by default it may be a home."""
    warn: Callable[[str], None]

    def find(self, poll: Poll) -> Kept | None:
        """The file, if it is there already."""
        if self.folder is None or poll.name.startswith(BUNDLE):
            return None
        size_bytes = poll.object_bytes - len(Trailer(poll.name, poll.sha256).encode())
        with disk.opened_folder(self.folder) as folder_fd:
            name = disk.safe_name(poll.name)
            name, is_there = disk.free_or_same(folder_fd, name, size_bytes, lambda: poll.sha256)
        return (
            self._kept(self.folder, Trailer(poll.name, poll.sha256), name, True)
            if is_there
            else None
        )

    def keep(self, file: BinaryIO, trailer: Trailer, poll: Poll) -> Kept:
        try:
            if self.folder is None:
                disk.copy_bytes(file.fileno(), 0, os.fstat(file.fileno()).st_size, _STANDARD_OUTPUT)
                return Kept(trailer.sha256, "-")
            if trailer.name.startswith(BUNDLE):
                tops, stored, were_there = unpack(
                    file.fileno(), self.folder, self.was_named, self.warn
                )
                remark = f"files stored: {stored:,}; already there: {were_there:,}"
                return Kept(trailer.sha256, str(tops[0] if len(tops) == 1 else self.folder), remark)
            if poll.mode != NO_MODE:
                disk.set_mode_and_time(file.fileno(), poll.mode, poll.mtime_ns)
            os.fsync(file.fileno())
            with disk.opened_folder(self.folder) as folder_fd:
                name = disk.safe_name(trailer.name)
                name, was_there = disk.give_name(file, folder_fd, name, lambda: trailer.sha256)
            return self._kept(self.folder, trailer, name, was_there)
        except OSError as error:
            place = "to standard output" if self.folder is None else f"in {self.folder}"
            raise WeircastError(f"cannot write {place}: {error.strerror}") from None

    def _kept(self, folder: Path, trailer: Trailer, name: str, was_there: bool) -> Kept:
        if os.fsencode(name) != trailer.name:
            self.warn(printable(f"{os.fsdecode(trailer.name)} is saved as {folder / name}"))
        return Kept(trailer.sha256, str(folder / name), "it was already there" * was_there)
