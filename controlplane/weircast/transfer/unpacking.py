"""Unpacks a bundle from an untrusted sender: nothing escapes, and nothing is overwritten.

The whole archive is checked first. Each folder is then entered by its descriptor, so no link is
ever followed.
"""

import ctypes
import os
import tarfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from decimal import Decimal
from functools import cache, partial
from io import FileIO
from pathlib import Path
from typing import NamedTuple

from weircast.errors import WeircastError, printable
from weircast.transfer import coding, disk
from weircast.transfer.packing import MAX_DEPTH, MAX_ENTRIES, MAX_PATH_BYTES, stays_inside

_MOST_HEADER_BYTES = 1 << 16
_KINDS = tarfile.REGTYPE, tarfile.DIRTYPE, tarfile.SYMTYPE
_ENTER = os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW


class _Entry(NamedTuple):
    steps: list[str]
    info: tarfile.TarInfo
    mtime_ns: int


class _Folder(NamedTuple):
    fd: int
    path: Path
    made_from: _Entry | None
    """None for one that was there before, and so keeps its mode and time."""


class Unpacked(NamedTuple):
    tops: list[Path]
    stored: int
    were_there: int


class _Headers(FileIO):
    """tarfile holds a header in memory, however large it claims to be."""

    def read(self, size: int | None = -1) -> bytes:
        if size is None or not 0 <= size <= _MOST_HEADER_BYTES:
            raise ValueError("a header is too large")
        return super().read(size)


def unpack(archive_fd: int, folder: Path, may_hide: bool, warn: Callable[[str], None]) -> Unpacked:
    """`may_hide` lets a name directly in `folder` start with a dot."""
    try:
        for _ in _entries(archive_fd):
            pass
    except (tarfile.TarError, ValueError, ArithmeticError, RecursionError) as error:
        raise WeircastError(f"refused the bundle: {printable(str(error))[:300]}") from None
    tops, stored, were_there = [], 0, 0
    with disk.opened_folder(folder) as root_fd:
        inside = [_Folder(root_fd, folder, None)]
        try:
            for entry in _entries(archive_fd):
                while len(inside) > len(entry.steps):
                    _leave(inside.pop())
                parent, sent, is_top = inside[-1], entry.steps[-1], len(inside) == 1
                name = disk.safe_name(os.fsencode(sent), may_hide=may_hide) if is_top else sent
                if entry.info.isdir():
                    inside.append(_enter(parent, name, entry))
                    name = inside[-1].path.name
                elif entry.info.issym() and not _leads_inside(parent, entry, folder):
                    warn(f"leaves out {printable(str(parent.path / name))}: it would lead outside")
                    continue
                else:
                    store = _link if entry.info.issym() else partial(_copy, archive_fd)
                    name, was_there = store(parent, name, entry)
                    stored, were_there = stored + (not was_there), were_there + was_there
                if name != sent:
                    warn(printable(f"{parent.path / sent} is saved as {parent.path / name}"))
                tops += [folder / name] * is_top
        finally:
            while len(inside) > 1:
                _leave(inside.pop())
        libc = ctypes.CDLL(None, use_errno=True)
        if libc.syncfs(root_fd):  # once, since a sync of each file would take far longer
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return Unpacked(tops, stored, were_there)


def _entries(archive_fd: int) -> Iterator[_Entry]:
    """Each must follow its folder, or something else in that folder."""
    archive_bytes, folders = os.fstat(archive_fd).st_size, list[str]()
    os.lseek(archive_fd, 0, os.SEEK_SET)
    with tarfile.open(fileobj=_Headers(archive_fd, closefd=False), mode="r:") as archive:
        for count, info in enumerate(iter(archive.next, None), 1):
            archive.members.clear()  # type: ignore[attr-defined]
            steps = info.name.split("/")
            if count > MAX_ENTRIES:
                raise ValueError(f"it has more than {MAX_ENTRIES:,} entries")
            if len(steps) > MAX_DEPTH + 1 or len(os.fsencode(info.name)) > MAX_PATH_BYTES:
                raise ValueError(f"{info.name} is too long or too deep")
            if (
                {"", ".", ".."} & {*steps}
                or "\0" in info.name
                or steps[:-1] != folders[: len(steps) - 1]
            ):
                raise ValueError(f"{info.name} is not in one of its folders")
            if info.type not in _KINDS or info.sparse is not None:
                raise ValueError(f"{info.name} is not a file, a folder or a symbolic link")
            if info.issym() and not stays_inside(info.linkname, len(steps) - 2):
                raise ValueError(f"{info.name} links to a place outside")
            if not 0 <= info.size <= archive_bytes - info.offset_data:
                raise ValueError(f"{info.name} is cut short")
            folders = steps if info.isdir() else steps[:-1]
            mtime = Decimal(info.pax_headers.get("mtime", info.mtime))
            yield _Entry(
                steps, info, int(min(max(mtime, Decimal(-(2**33))), Decimal(2**33)) * 10**9)
            )


def _enter(parent: _Folder, name: str, entry: _Entry) -> _Folder:
    for candidate in disk.candidates(name):
        made_from = None
        with suppress(FileExistsError):
            os.mkdir(candidate, 0o700, dir_fd=parent.fd)
            made_from = entry
        with suppress(NotADirectoryError):  # which a link to one is not
            fd = os.open(candidate, _ENTER, dir_fd=parent.fd)
            break
    return _Folder(fd, parent.path / candidate, made_from)


def _leave(folder: _Folder) -> None:
    if entry := folder.made_from:
        disk.set_mode_and_time(folder.fd, entry.info.mode, entry.mtime_ns)
    os.close(folder.fd)


def _copy(archive_fd: int, parent: _Folder, name: str, entry: _Entry) -> tuple[str, bool]:
    start, size_bytes = entry.info.offset_data, entry.info.size
    sha256 = cache(partial(coding.sha256_of, archive_fd, start, size_bytes))
    chosen, was_there = disk.free_or_same(parent.fd, name, size_bytes, sha256)
    if was_there:
        return chosen, True
    with disk.nameless_file(Path(f"/proc/self/fd/{parent.fd}")) as file:
        disk.copy_bytes(archive_fd, start, size_bytes, file.fileno())
        disk.set_mode_and_time(file.fileno(), entry.info.mode, entry.mtime_ns)
        return disk.give_name(file, parent.fd, name, sha256)


def _leads_inside(parent: _Folder, entry: _Entry, folder: Path) -> bool:
    """Its target may pass through a link that was here before."""
    target = Path(os.path.realpath(parent.path / entry.info.linkname))
    return target.is_relative_to(os.path.realpath(folder))


def _link(parent: _Folder, name: str, entry: _Entry) -> tuple[str, bool]:
    for candidate in disk.candidates(name):
        with suppress(OSError):
            if os.readlink(candidate, dir_fd=parent.fd) == entry.info.linkname:
                return candidate, True
        with suppress(FileExistsError):
            os.symlink(entry.info.linkname, candidate, dir_fd=parent.fd)
            break
    with suppress(OSError):
        times = entry.mtime_ns, entry.mtime_ns
        os.utime(candidate, ns=times, dir_fd=parent.fd, follow_symlinks=False)
    return candidate, False
