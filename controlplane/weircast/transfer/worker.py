"""Runs slow jobs in turn. RaptorQ holds the interpreter's lock, so a thread would not do."""

import asyncio
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from typing import Any, TypeVar

from weircast.runtime.programs import stop_signals_held

T = TypeVar("T")


class Worker:
    """Does each job at once, as virtual time needs."""

    def __init__(self, fds: Sequence[int]) -> None:
        """`fds` are the open files that jobs use."""
        self.failure: str | None = None
        """Why a job failed. No job runs after that."""

    @property
    def busy(self) -> bool:
        return False

    def run(self, job: Callable[[], T], then: Callable[[T], None]) -> None:
        if self.failure is None:
            self._finish(_attempt(job), then)

    def close(self) -> None:
        return

    def _finish(self, outcome: Any, then: Callable[[Any], None]) -> None:
        if isinstance(outcome, OSError):
            self.failure = outcome.strerror or str(outcome)
        else:
            then(outcome)


class ProcessWorker(Worker):
    """Does jobs in a child process, which ends when this one does, however that happens."""

    def __init__(self, fds: Sequence[int]) -> None:
        super().__init__(fds)
        self._loop = asyncio.get_running_loop()
        self._jobs: deque[tuple[Callable[[], Any], Callable[[Any], None]]] = deque()
        self._pipe, theirs = Pipe()
        with theirs, stop_signals_held():
            # Without -P, a file received into the working folder could be imported.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                pass_fds=(*fds, theirs.fileno()),
            )
        self._loop.add_reader(self._pipe, self._read)

    @property
    def busy(self) -> bool:
        return bool(self._jobs)

    def run(self, job: Callable[[], T], then: Callable[[T], None]) -> None:
        if self.failure is None:
            self._jobs.append((job, then))
            if len(self._jobs) == 1:
                self._send_first()

    def close(self) -> None:
        if not self._pipe.closed:
            self._loop.remove_reader(self._pipe)
            self._pipe.close()
            self._process.kill()
            self._process.wait()

    def _send_first(self) -> None:
        with suppress(OSError):  # `_read` reports a child that has gone
            self._pipe.send(self._jobs[0][0])

    def _read(self) -> None:
        try:
            outcome = self._pipe.recv()
        except (EOFError, OSError):
            self.failure = "the process that does the coding has ended"
        else:
            _, then = self._jobs.popleft()
            if self._jobs:
                self._send_first()
            self._finish(outcome, then)
        if self.failure:
            self.close()


def _attempt(job: Callable[[], T]) -> T | OSError:
    try:
        return job()
    except OSError as error:
        return error


if __name__ == "__main__":
    import weircast.transfer.coding  # noqa: F401 (now, and not when the first job is waiting)

    with suppress(EOFError, OSError), Connection(int(sys.argv[1])) as parent:
        while True:
            parent.send(_attempt(parent.recv()))
