"""The file system below one folder. No symbolic link in it is ever followed."""

import ctypes
import errno
import fcntl
import hashlib
import os
import shutil
import stat
import tempfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from weircast.errors import WeircastError
from weircast.files.manifest import Kind

CHUNK_BYTES = 1 << 18
"""The least for a write, which suits a share. Far more takes pages that are slower to get."""
_KINDS = {stat.S_IFREG: Kind.FILE, stat.S_IFDIR: Kind.FOLDER, stat.S_IFLNK: Kind.LINK}
_ENTER = os.O_PATH | os.O_DIRECTORY | os.O_NOFOLLOW
_MOST_SYNCED_SINGLY = 100
"""A sync of the whole file system is then quicker, though it waits for others' writes too."""


class Status(NamedTuple):
    kind: Kind
    mode: int
    size: int
    mtime_ns: int
    ctime_ns: int
    inode: int
    device: int
    is_own: bool


class Disk:
    """Paths are relative, and the empty one is the folder itself. Failures raise OSError."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._locks: set[bytes] = set()

    def prepare(self) -> None:
        """Make the folder, so that it too outlasts a power cut."""
        missing = [each for each in (self.folder, *self.folder.parents) if not each.exists()]
        self.folder.mkdir(parents=True, exist_ok=True)
        for made in missing:
            Disk(made.parent).sync([b""])

    def status(self, path: bytes) -> Status | None:
        try:
            with self._at(path) as (folder, name):
                found = os.stat(name, dir_fd=folder, follow_symlinks=folder is None)
        except (FileNotFoundError, NotADirectoryError):
            return None
        kind = _KINDS.get(stat.S_IFMT(found.st_mode), Kind.SPECIAL)
        times, is_own = (found.st_mtime_ns, found.st_ctime_ns), found.st_uid == os.geteuid()
        mode = stat.S_IMODE(found.st_mode)
        return Status(kind, mode, found.st_size, *times, found.st_ino, found.st_dev, is_own)

    def names(self, path: bytes) -> list[bytes]:
        with self._open(path, os.O_DIRECTORY) as fd:
            return sorted(map(os.fsencode, os.listdir(fd)))  # noqa: PTH208 (a descriptor)

    def target(self, path: bytes) -> bytes:
        with self._at(path) as (folder, name):
            return os.readlink(name, dir_fd=folder)

    def read(self, path: bytes, offset: int, size: int) -> bytes:
        with self._open(path, os.O_RDONLY) as fd:
            return os.pread(fd, size, offset)

    def write(self, path: bytes, offset: int, data: bytes | memoryview, *, is_new: bool) -> None:
        with self._open(path, os.O_WRONLY | (os.O_CREAT | os.O_EXCL) * is_new) as fd:
            done = 0
            while left := len(data) - done:  # a disk that fills takes a part, and says so next time
                size = left // max(1, left // CHUNK_BYTES)
                done += os.pwrite(fd, data[done : done + size], offset + done)
            if done >= CHUNK_BYTES:  # starts the writing that a sync would otherwise wait for
                os.posix_fadvise(fd, offset, done, os.POSIX_FADV_DONTNEED)

    def make_folder(self, path: bytes) -> None:
        with self._at(path) as (folder, name):
            os.mkdir(name, 0o700, dir_fd=folder)

    def make_link(self, path: bytes, target: bytes) -> None:
        with self._at(path) as (folder, name):
            os.symlink(target, name, dir_fd=folder)

    def rename(self, path: bytes, to: bytes) -> None:
        with self._at(path) as (here, name), self._at(to) as (there, new):
            os.rename(name, new, src_dir_fd=here, dst_dir_fd=there)

    def hard_link(self, path: bytes, to: bytes) -> None:
        with self._at(path) as (here, name), self._at(to) as (there, new):
            os.link(name, new, src_dir_fd=here, dst_dir_fd=there, follow_symlinks=False)

    def remove(self, path: bytes, kind: Kind) -> None:
        with self._at(path) as (folder, name):
            (os.rmdir if kind is Kind.FOLDER else os.unlink)(name, dir_fd=folder)

    def set_mode(self, path: bytes, mode: int) -> None:
        with self._open(path, os.O_PATH) as fd:  # which needs no right to read it
            Path(f"/proc/self/fd/{fd}").chmod(mode)

    def set_time(self, path: bytes, mtime_ns: int) -> None:
        """Some file systems cannot, and only an owner may."""
        with suppress(OSError, OverflowError), self._at(path) as (folder, name):
            os.utime(name, ns=(mtime_ns, mtime_ns), dir_fd=folder, follow_symlinks=False)

    def sync(self, paths: Collection[bytes] | None) -> None:
        """Make these, with the names in any folders, outlast a power cut. None means all."""
        if paths is not None and len(paths) <= _MOST_SYNCED_SINGLY:
            try:
                for path in paths:
                    with self._open(path, os.O_RDONLY) as fd:
                        os.fsync(fd)
                return
            except OSError as error:  # unless one is unreadable, or a folder on a share
                if error.errno not in (errno.EACCES, errno.EINVAL):
                    raise
        libc = ctypes.CDLL(None, use_errno=True)
        with self._open(b"", os.O_DIRECTORY) as fd:
            if libc.syncfs(fd):
                raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))

    def free_bytes(self) -> int:
        return shutil.disk_usage(self.folder).free

    @contextmanager
    def locked(self, path: bytes, *, wait: bool) -> Iterator[None]:
        """Keeps other processes from a folder. Raises BlockingIOError if it may not wait."""
        if path in self._locks:
            yield
            return
        with self._open(path, os.O_DIRECTORY) as fd:
            fcntl.flock(fd, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            self._locks.add(path)
            try:
                yield
            finally:
                self._locks.remove(path)

    def _top(self, steps: list[bytes]) -> tuple[Path, list[bytes]]:
        """The path that the user gave, which alone may be a link, and the steps below it."""
        return self.folder, steps

    @contextmanager
    def _at(self, path: bytes) -> Iterator[tuple[int | None, bytes]]:
        top, steps = self._top(path.split(b"/") if path else [])
        if not steps:
            yield None, os.fsencode(top)
            return
        fd = os.open(top, os.O_PATH | os.O_DIRECTORY)
        try:
            for step in steps[:-1]:
                parent, fd = fd, os.open(step, _ENTER, dir_fd=fd)
                os.close(parent)
            yield fd, steps[-1]
        finally:
            os.close(fd)

    @contextmanager
    def _open(self, path: bytes, flags: int) -> Iterator[int]:
        with self._at(path) as (folder, name):
            flags |= os.O_NONBLOCK | (0 if folder is None else os.O_NOFOLLOW)
            fd = os.open(name, flags, 0o600, dir_fd=folder)
        try:
            yield fd
        finally:
            os.close(fd)


def sha256_of(
    disk: Disk, path: bytes, size: int, is_cancelled: Callable[[], bool] = lambda: False
) -> bytes:
    digest = hashlib.sha256()
    for offset in range(0, size, CHUNK_BYTES):
        if is_cancelled():
            raise WeircastError("stopped")
        digest.update(disk.read(path, offset, min(CHUNK_BYTES, size - offset)))
    return digest.digest()


def scratch_folder() -> Path:
    """Not /tmp if that can be helped, because it is often memory."""
    usable = not os.environ.get("TMPDIR") and os.access("/var/tmp", os.W_OK)
    return Path("/var/tmp" if usable else tempfile.gettempdir())
