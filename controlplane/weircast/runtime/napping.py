"""Reads a busy socket once in each nap, and a quiet one as each packet comes."""

import asyncio
import socket
from collections.abc import Callable


class NappingReader:
    """Waking costs far more than reading one more packet, for the kernel as well as for Python."""

    def __init__(self, sock: socket.socket, read: Callable[[], bool], nap_s: float) -> None:
        """`read` returns whether there was anything."""
        self._socket, self._read, self._nap_s = sock, read, nap_s
        self._loop = asyncio.get_running_loop()
        self._woke_at = 0.0
        self._timer: asyncio.TimerHandle | None = None
        self._is_closed = False
        self._loop.add_reader(sock, self._wake)

    def close(self) -> None:
        self._is_closed = True
        if self._timer:
            self._timer.cancel()
        else:
            self._loop.remove_reader(self._socket)

    def _wake(self) -> None:
        before, self._woke_at = self._woke_at, self._loop.time()
        if self._read() and self._woke_at - before < self._nap_s and not self._is_closed:
            self._loop.remove_reader(self._socket)
            self._timer = self._loop.call_later(self._nap_s, self._after_nap)

    def _after_nap(self) -> None:
        had_any = self._read()
        if self._is_closed:
            return
        self._timer = self._loop.call_later(self._nap_s, self._after_nap) if had_any else None
        if not self._timer:
            self._loop.add_reader(self._socket, self._wake)
