"""A hidden folder in the output folder, where what is new waits until all is checked."""

import errno
import hashlib
import struct
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import cached_property
from itertools import count

from weircast.files.disk import Disk
from weircast.files.manifest import Entry, Kind, inside, parent_of, shown
from weircast.files.offer import Run
from weircast.files.receiving import commit
from weircast.files.receiving.names import STAGING_PREFIX

_JOURNAL = b"journal"
_RUN = struct.Struct("!HI")
_PROBED_MODES = 0o640, 0o711


class _Checking:
    """A file's digest so far, and the parts that were written beyond that."""

    def __init__(self) -> None:
        self.digest = hashlib.sha256()
        self.offset = 0
        self.ahead: dict[int, int] = {}


class Staging:
    """It is made when it is first needed, and its maker holds a lock on it."""

    def __init__(self, disk: Disk, owner: bytes) -> None:
        """`owner` keeps machines apart on a share, where they may not see each other's locks."""
        self.checked: set[bytes] = set()
        """The sent paths of the files that are whole, and match their digests."""
        self._disk, self._prefix = disk, _prefix_of(owner)
        self._stack = ExitStack()
        self._made: set[bytes] = set()
        self._checking: dict[bytes, _Checking] = {}
        self._kept_bytes: dict[int, int] = {}

    @cached_property
    def folder(self) -> bytes:
        disk = self._disk
        with disk.locked(b"", wait=True):
            names = (self._prefix + b"%d" % number for number in count(1))
            disk.make_folder(folder := next(name for name in names if not disk.status(name)))
            self._stack.enter_context(disk.locked(folder, wait=False))
        self._stack.callback(_clear, disk, folder)
        return folder

    @property
    def journal(self) -> bytes:
        return inside(self.folder, _JOURNAL)

    def close(self) -> None:
        self._stack.close()

    def path_of(self, sent: bytes) -> bytes:
        return inside(self.folder, b"new/" + sent if sent else b"new")

    def aside(self, number: int) -> bytes:
        return inside(self.folder, b"old-%d" % number)

    @cached_property
    def keeps_modes(self) -> bool:
        """FAT and some shares do not."""
        disk, probe = self._disk, inside(self.folder, b"probe")
        disk.write(probe, 0, b"", is_new=True)
        for mode in _PROBED_MODES:
            try:
                disk.set_mode(probe, mode)
            except OSError as error:
                if error.errno not in (errno.EPERM, errno.ENOTSUP, errno.ENOSYS):
                    raise
            if not (status := disk.status(probe)) or status.mode != mode:
                return False
        return True

    def make(self, entry: Entry) -> None:
        """One that needs no symbols."""
        if entry.kind is Kind.FOLDER:
            self._make_folder(entry.path)
        elif entry.kind is Kind.LINK:
            self._make_folder(parent_of(entry.path))
            self._disk.make_link(self.path_of(entry.path), entry.content)
        else:
            self.write(entry, 0, b"")

    def write(self, entry: Entry, offset: int, data: bytes | memoryview) -> bool:
        """Returns False if that completes the file, and it does not match its digest."""
        path, disk = self.path_of(entry.path), self._disk
        self._make_folder(parent_of(entry.path))
        disk.write(path, offset, data, is_new=entry.path not in self._made)
        self._made.add(entry.path)
        checking = self._checking.setdefault(entry.path, _Checking())
        checking.ahead[offset] = len(data)
        while (size := checking.ahead.pop(checking.offset, None)) is not None:
            is_at_hand = checking.offset == offset
            checking.digest.update(data if is_at_hand else disk.read(path, checking.offset, size))
            checking.offset += size
        if checking.offset < entry.size:
            return True
        del self._checking[entry.path]
        if is_right := checking.digest.digest() == entry.content:
            self.checked.add(entry.path)
        return is_right

    def keep_symbols(self, block: int, runs: list[Run]) -> None:
        """Of a block that is not yet whole, when memory has no room for them."""
        data = b"".join(_RUN.pack(first, len(symbols)) + symbols for first, symbols in runs)
        size = self._kept_bytes.get(block)
        self._disk.write(self._symbols_path(block), size or 0, data, is_new=size is None)
        self._kept_bytes[block] = (size or 0) + len(data)

    def take_symbols(self, block: int) -> Iterator[Run]:
        if (size := self._kept_bytes.pop(block, None)) is None:
            return
        data, offset = self._disk.read(self._symbols_path(block), 0, size), 0
        self._disk.remove(self._symbols_path(block), Kind.FILE)
        while offset + _RUN.size <= len(data):
            first, length = _RUN.unpack_from(data, offset)
            offset += _RUN.size + length
            yield first, data[offset - length : offset]

    def _symbols_path(self, block: int) -> bytes:
        return inside(self.folder, b"block-%d" % block)

    def _make_folder(self, sent: bytes) -> None:
        if sent not in self._made:
            if sent:
                self._make_folder(parent_of(sent))
            self._disk.make_folder(self.path_of(sent))
            self._made.add(sent)


def recover(disk: Disk, owner: bytes) -> None:
    """Finish or throw away what receivers that died have left in the output folder."""
    with disk.locked(b"", wait=True):
        for name in disk.names(b""):
            status = disk.status(name) if name.startswith(_prefix_of(owner)) else None
            if status and status.kind is Kind.FOLDER and status.is_own:
                with suppress(BlockingIOError), disk.locked(name, wait=False):
                    _clear(disk, name)


def _clear(disk: Disk, folder: bytes) -> None:
    """A journal that is still there has steps to be taken, which need the rest."""
    commit.finish(disk, inside(folder, _JOURNAL))
    left, own = [(folder, False)], disk.status(folder)
    while left:
        path, is_emptied = left.pop()
        if not (status := disk.status(path)):
            continue
        if is_emptied or status.kind is not Kind.FOLDER:
            disk.remove(path, status.kind)
            continue
        if own and status.device != own.device:
            raise OSError(errno.EBUSY, f"another file system is mounted at {shown(path)}")
        if status.mode & 0o700 != 0o700:
            disk.set_mode(path, 0o700)
        left += [(path, True), *((inside(path, name), False) for name in disk.names(path))]


def _prefix_of(owner: bytes) -> bytes:
    return STAGING_PREFIX + owner.hex().encode() + b"-"
