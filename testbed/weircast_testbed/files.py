"""The files that a scenario's sessions send, and when each receiver has its copy."""

from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from random import Random
from typing import Any, BinaryIO

from weircast.agents.content import payload_bytes
from weircast.runtime.clock import Clock
from weircast.runtime.realtime import RealClock
from weircast.session import Session
from weircast.transfer import coding, disk
from weircast.transfer.carousel import Carousel
from weircast.transfer.original import Original, open_to_send
from weircast.transfer.receiver import FileReceiver
from weircast.transfer.worker import ProcessWorker, Worker
from weircast_testbed.scenario.model import Member, SessionSpec, stays_of

_CHUNK_BYTES = 1 << 20


def generate(file: BinaryIO, size_bytes: int, random: Random) -> None:
    for offset in range(0, size_bytes, _CHUNK_BYTES):
        chunk = random.randbytes(min(_CHUNK_BYTES, size_bytes - offset))
        coding.write_at(file.fileno(), chunk, offset)


@dataclass
class _Copy:
    sink: FileReceiver
    since_s: float
    verified_at_s: float | None = None


class SessionFile:
    """One session's file. Nothing of it has a name on disk, so nothing outlives the run."""

    def __init__(self, spec: SessionSpec, session: Session, clock: Clock, random: Random) -> None:
        self._spec, self._clock = spec, clock
        self._worker = ProcessWorker if isinstance(clock, RealClock) else Worker
        self._stack = stack = ExitStack()
        origin = spec.file_origin
        if isinstance(origin, Path):
            self._file = stack.enter_context(open_to_send(origin))
        else:
            self._file = stack.enter_context(disk.nameless_file(disk.scratch_folder()))
            generate(self._file, origin or 0, random)
        self.original = Original(self._file, spec.name, payload_bytes(session))
        self.senders = {
            host: stack.enter_context(closing(Carousel(self.original, random, self._worker)))
            for host in stays_of(spec.sources)
        }
        self._copies = {host: self._copy(own[0]) for host, own in stays_of(spec.receivers).items()}
        self.sinks = {host: copy.sink for host, copy in self._copies.items()}

    def outcome(self, receiver: str) -> dict[str, Any]:
        """`intact` compares the bytes on disk with the original, whatever the receiver thinks."""
        copy = self._copies[receiver]
        if copy.verified_at_s is None:
            return {"complete": False, "intact": False, "time_s": None}
        return {
            "complete": True,
            "intact": coding.sha256_of(copy.sink.file.fileno()) == self.original.trailer.sha256,
            "time_s": round(copy.verified_at_s - copy.since_s, 6),
        }

    def faults(self) -> list[str]:
        """The ways in which the machine failed the file."""
        ends: list[tuple[str, Carousel | FileReceiver]]
        ends = [*self.senders.items(), *self.sinks.items()]
        faults = [f"{host}: {end.failure}" for host, end in ends if end.failure]
        return faults + [
            f"{host}: the disk had no room for the file"
            for host, sink in self.sinks.items()
            if sink.too_large_bytes and not sink.trailer
        ]

    def close(self) -> None:
        self._stack.close()

    def _copy(self, member: Member) -> _Copy:
        def on_change() -> None:
            if sink.trailer:
                copy.verified_at_s = self._clock.now()

        sink = FileReceiver(disk.scratch_folder(), self._worker, on_change)
        first_sent_s = min(source.start for source in self._spec.sources)
        copy = _Copy(self._stack.enter_context(closing(sink)), max(member.start, first_sent_s))
        return copy
