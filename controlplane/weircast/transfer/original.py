"""The file that a sender offers, as symbols."""

import os
import stat
from pathlib import Path
from typing import BinaryIO

from weircast.errors import InputError
from weircast.transfer import coding, formats
from weircast.transfer.formats import Trailer, Transfer
from weircast.transfer.worker import Worker


def open_to_send(path: Path) -> BinaryIO:
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"cannot send {path}: it is not a regular file")
        return path.open("rb", buffering=0)
    except OSError as error:
        raise InputError(f"cannot send {path}: {error.strerror}") from None


def check_size(file_bytes: int, room_bytes: int) -> None:
    limit_bytes = formats.max_file_bytes(room_bytes)
    if file_bytes > limit_bytes or not limit_bytes:
        raise InputError(
            f"the file has {file_bytes:,} bytes, and this packet_size carries up to {limit_bytes:,}"
        )


class Original:
    """Reads the whole file when it is made, so make it before the source starts."""

    def __init__(self, file: BinaryIO, name: str, room_bytes: int) -> None:
        self.fd, self.name = file.fileno(), name
        self._version = self._file_version()
        self.file_bytes = self._version[0]
        check_size(self.file_bytes, room_bytes)
        self.trailer = Trailer(
            os.fsencode(name)[: formats.MAX_NAME_BYTES], coding.sha256_of(self.fd)
        )
        self.transfer = Transfer(
            self.trailer.transfer_id,
            self.file_bytes + len(self.trailer.encode()),
            formats.symbol_bytes_within(room_bytes),
        )
        self._read_failure: str | None = None

    @property
    def failure(self) -> str | None:
        """Why sending on would be of no use."""
        if self._file_version() != self._version:
            return f"{self.name} changed while it was being sent"
        return self._read_failure

    def encoding_failure(self, worker: Worker | None) -> str | None:
        """`failure`, or else why this worker could not encode it."""
        why = worker.failure if worker else None
        return self.failure or (why and f"cannot encode {self.name}: {why}")

    def payloads(self, block: int, first: int, count: int) -> list[bytes]:
        """Source symbols, which are the file's own bytes."""
        transfer, size = self.transfer, self.transfer.symbol_bytes
        start = block * transfer.block_bytes + first * size
        try:
            data = coding.read_object(self.fd, transfer, self.trailer, start, count * size)
        except OSError as error:
            self._read_failure = f"cannot read {self.name}: {error.strerror}"
            return []
        return transfer.payloads(block, first, data)

    def _file_version(self) -> tuple[int, int]:
        status = os.fstat(self.fd)
        return status.st_size, status.st_mtime_ns
