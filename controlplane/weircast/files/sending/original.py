"""Reads what a sender offers, from where it lies, and notices if that changes."""

from collections.abc import Iterable

from weircast.errors import InputError, WeircastError
from weircast.files.disk import Disk, Status, sha256_of
from weircast.files.formats import MAX_NAME_BYTES, symbol_bytes_within
from weircast.files.manifest import Kind, Manifest, shown
from weircast.files.offer import BLOCK_SYMBOLS, MANIFEST_BLOCK, Offer


def changed(path: bytes) -> WeircastError:
    return WeircastError(f"{shown(path)} changed while it was being sent")


def check_size(content_bytes: int, room_bytes: int) -> None:
    limit_bytes = MANIFEST_BLOCK * BLOCK_SYMBOLS * symbol_bytes_within(room_bytes)
    if content_bytes > limit_bytes or not limit_bytes:
        raise InputError(
            f"there are {content_bytes:,} bytes to send, "
            f"and this packet_size carries up to {limit_bytes:,}"
        )


class Original:
    def __init__(
        self, disk: Disk, manifest: Manifest, statuses: list[Status], room_bytes: int
    ) -> None:
        """`statuses` are the entries', from when their digests were taken."""
        self.manifest = manifest
        self._disk, self._statuses = disk, statuses
        self._encoded = manifest.encode()
        tops = [entry.path for entry in manifest.entries if b"/" not in entry.path]
        self.offer = Offer(
            manifest.identity,
            manifest.sha256,
            len(self._encoded),
            manifest.content_bytes,
            symbol_bytes_within(room_bytes),
            BLOCK_SYMBOLS,
            b", ".join(tops)[:MAX_NAME_BYTES],
        )
        if not self.offer.is_valid:
            raise InputError("there are too many files for this packet_size to list")

    def read(self, block: int, first: int, count: int) -> bytes:
        """Some of a block's own symbols. The last of all is filled up with zeros."""
        size = self.offer.symbol_bytes
        span = self.offer.span(block)[first * size : (first + count) * size]
        if block >= MANIFEST_BLOCK:
            return self._encoded[span.start : span.stop].ljust(count * size, b"\0")
        parts = []
        for index, offset, start, end in self.manifest.extents(span):
            path = self.manifest.entries[index].path
            try:
                parts.append(self._disk.read(path, offset, end - start))
            except OSError as error:
                raise _unreadable(path, error) from None
            if len(parts[-1]) < end - start:
                raise changed(path)
        return b"".join(parts).ljust(count * size, b"\0")

    def check(self, indices: Iterable[int], *, is_suspect: bool) -> None:
        """Raise if one of these has other content now. Only a suspect is read for no reason."""
        for index in indices:
            entry = self.manifest.entries[index]
            if entry.kind is not Kind.FILE:
                continue
            try:
                status = self._disk.status(entry.path)
                if status == self._statuses[index] and not is_suspect:
                    continue
                is_alike = status and (status.kind, status.size) == (entry.kind, entry.size)
                digest = is_alike and sha256_of(self._disk, entry.path, entry.size)
            except OSError as error:
                raise _unreadable(entry.path, error) from None
            if not status or digest != entry.content:
                raise changed(entry.path)
            self._statuses[index] = status


def _unreadable(path: bytes, error: OSError) -> WeircastError:
    if isinstance(error, FileNotFoundError):
        return changed(path)
    return WeircastError(f"cannot read {shown(path)}: {error.strerror}")
