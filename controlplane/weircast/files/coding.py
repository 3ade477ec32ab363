"""RaptorQ (RFC 6330), with which any symbols of a block will do, if there are enough."""

import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe

from raptorq import Decoder, Encoder

from weircast.errors import WeircastError
from weircast.runtime.programs import stop_signals_held

SPARE_SYMBOLS = 2
"""Beyond a block's own count. About one block in a million then fails to decode."""
_ID_BYTES = 4
"""The library starts each symbol with its source block, always 0 here, and its number."""


def encode(block: bytes, symbol_bytes: int, numbers: range) -> bytes:
    """Coded symbols. The library gives later ones only with all before them."""
    encoder = Encoder.with_defaults(block, symbol_bytes)
    symbols = encoder.get_encoded_packets(numbers.stop - len(block) // symbol_bytes)
    return b"".join(symbol[_ID_BYTES:] for symbol in symbols[numbers.start :])


def decode(runs: Sequence[tuple[int, bytes]], symbol_bytes: int, symbols: int) -> bytes:
    """The block, or nothing if these are too few."""
    decoder = Decoder.with_defaults(symbols * symbol_bytes, symbol_bytes)
    for first, data in runs:
        for number, offset in enumerate(range(0, len(data), symbol_bytes), first):
            symbol = number.to_bytes(_ID_BYTES) + data[offset : offset + symbol_bytes]
            if block := decoder.decode(symbol):
                return bytes(block)
    return b""


class Coder:
    def start(self) -> None:
        """Call this as soon as coding seems likely."""

    def run(self, job: Callable[[], bytes]) -> bytes:
        return job()

    def close(self) -> None:
        return


class ChildCoder(Coder):
    """The library holds the interpreter's lock, which would stop the packets.

    The child ends when this process does, however that happens.
    """

    def __init__(self) -> None:
        self._child: tuple[Connection, subprocess.Popen[bytes]] | None = None

    def start(self) -> None:
        self._pipe()

    def run(self, job: Callable[[], bytes]) -> bytes:
        try:
            self._pipe().send(job)
            return self._pipe().recv_bytes()
        except (EOFError, OSError):
            raise WeircastError("the process that does the coding has ended") from None

    def close(self) -> None:
        if self._child:
            self._child[1].kill()
            self._child[1].wait()

    def _pipe(self) -> Connection:
        if not self._child:
            ours, theirs = Pipe()
            # Without -P, a file received into the working folder could be imported.
            command = [sys.executable, "-P", "-m", __name__, str(theirs.fileno())]
            quiet, fds = subprocess.DEVNULL, [theirs.fileno()]
            with theirs, stop_signals_held():
                self._child = (
                    ours,
                    subprocess.Popen(command, stdin=quiet, stdout=quiet, pass_fds=fds),
                )
        return self._child[0]


if __name__ == "__main__":
    with suppress(EOFError, OSError), Connection(int(sys.argv[1])) as parent:
        while True:
            parent.send_bytes(parent.recv()())
