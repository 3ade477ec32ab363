"""Remembers how far a carousel got, so that a restarted sender does not repeat its symbols."""

import time
from contextlib import suppress
from pathlib import Path

from weircast.errors import WeircastError
from weircast.runtime.cache import cache_folder

_KEPT_S = 600.0
"""A later start is taken to be for new receivers, to whom the file's own bytes are worth most."""
_RENEWED_S = 10.0


class Bookmark:
    """Without a cache folder it remembers nothing, which only costs some repeats."""

    def __init__(self, name: str) -> None:
        self.next_turn = 0
        self._path: Path | None = None
        self._written = -1, 0.0
        with suppress(OSError, WeircastError, RuntimeError, ValueError):
            self._path = cache_folder() / f"sending-{name}"
            for path in self._path.parent.glob("sending-*"):
                if time.time() - path.stat().st_mtime > _KEPT_S:
                    path.unlink()
            self.next_turn = int(self._path.read_text()) + 1

    def move_to(self, turn: int) -> None:
        if self._path and (turn != self._written[0] or time.time() > self._written[1] + _RENEWED_S):
            self._written = turn, time.time()
            with suppress(OSError):
                self._path.write_text(str(turn))

    def remove(self) -> None:
        if self._path:
            with suppress(OSError):
                self._path.unlink()
