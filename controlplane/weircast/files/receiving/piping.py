"""Writes a checked delivery to standard output: a file as it is, or else a tar archive."""

import errno
import os
import tarfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from decimal import Decimal

from weircast.errors import WeircastError
from weircast.files.disk import CHUNK_BYTES
from weircast.files.manifest import Entry, Kind, Manifest
from weircast.files.receiving.existing import Plan
from weircast.files.receiving.store import Store, Stored

_STANDARD_OUTPUT = 1
_TYPES = {Kind.FILE: tarfile.REGTYPE, Kind.FOLDER: tarfile.DIRTYPE, Kind.LINK: tarfile.SYMTYPE}


class PipedStore(Store):
    """Its disk is only scratch space."""

    def _alone(self) -> AbstractContextManager[None]:
        return nullcontext()

    def _planned(self, manifest: Manifest, is_cancelled: Callable[[], bool]) -> Plan:
        return Plan()

    def _store(self, manifest: Manifest, plan: Plan) -> Stored:
        entries = manifest.entries
        chunks = self._content(entries[0]) if manifest.is_one_file else self._archive(manifest)
        try:
            with os.fdopen(_STANDARD_OUTPUT, "wb", closefd=False) as output:
                output.writelines(chunks)
            os.fsync(_STANDARD_OUTPUT)
        except OSError as error:
            if error.errno != errno.EINVAL:  # a pipe has nothing to sync
                raise WeircastError(f"cannot write to standard output: {error.strerror}") from None
        return Stored("-")

    def _content(self, entry: Entry) -> Iterator[bytes]:
        for offset in range(0, entry.size, CHUNK_BYTES):
            yield self.disk.read(self._staging.path_of(entry.path), offset, CHUNK_BYTES)

    def _archive(self, manifest: Manifest) -> Iterator[bytes]:
        for entry in manifest.entries:
            info = tarfile.TarInfo(os.fsdecode(entry.path))
            info.type, info.mode, info.size = _TYPES[entry.kind], entry.mode, entry.size
            info.linkname = os.fsdecode(entry.content) if entry.kind is Kind.LINK else ""
            info.pax_headers = {"mtime": f"{Decimal(entry.mtime_ns).scaleb(-9):f}"}
            yield info.tobuf(tarfile.PAX_FORMAT)
            yield from self._content(entry)
            yield bytes(-entry.size % tarfile.BLOCKSIZE)
        yield bytes(2 * tarfile.BLOCKSIZE)
