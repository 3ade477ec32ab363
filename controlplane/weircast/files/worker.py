"""Does what is slow, one job at a time and in order, for a protocol that must not wait."""

import asyncio
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import TypeVar

from weircast.errors import WeircastError
from weircast.runtime.programs import stop_signals_held

T = TypeVar("T")
Failed = Callable[[OSError | WeircastError], None]


class Worker:
    """Does each job at once, as virtual time needs."""

    def run(self, job: Callable[[], T], then: Callable[[T], object], failed: Failed) -> None:
        attempt(job, then, failed)()

    def close(self) -> None:
        return


class ThreadWorker(Worker):
    """Outcomes come back on the event loop. A job that hangs does not keep the process alive."""

    def __init__(self, on_outcome: Callable[[], None] = lambda: None) -> None:
        self._loop, self._on_outcome = asyncio.get_running_loop(), on_outcome
        self._jobs: SimpleQueue[Callable[[], Callable[[], object]]] = SimpleQueue()
        self._is_closed = False
        with stop_signals_held():
            threading.Thread(target=self._work, daemon=True).start()

    def run(self, job: Callable[[], T], then: Callable[[T], object], failed: Failed) -> None:
        self._jobs.put(partial(attempt, job, then, failed))

    def close(self) -> None:
        self._is_closed = True
        self._jobs.put(lambda: bool)

    def _work(self) -> None:
        while not self._is_closed:
            try:
                outcome = self._jobs.get()()
            except Exception as error:  # a bug, which must end the node and not only this thread
                outcome = partial(_raise, error)
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._deliver, outcome)

    def _deliver(self, outcome: Callable[[], object]) -> None:
        if not self._is_closed:
            outcome()
            self._on_outcome()


def attempt(
    job: Callable[[], T], then: Callable[[T], object], failed: Failed
) -> Callable[[], object]:
    """Do the job, and return the call that tells of its outcome."""
    try:
        return partial(then, job())
    except (OSError, WeircastError) as error:
        return partial(failed, error)


def _raise(error: Exception) -> None:
    raise error
