"""A receiver's side of a transfer: which file to take, and what to report of it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import astuple
from pathlib import Path
from typing import NamedTuple

from weircast.config.units import format_size, rounded
from weircast.errors import printable
from weircast.node import Reading
from weircast.packets.wire import SAME_RELEASE, Train, WireError
from weircast.transfer.formats import BUNDLE, POLL, SEALED, SYMBOL, Transfer
from weircast.transfer.receiver import PATIENCE_S, FileReceiver
from weircast.transfer.reports import Poll
from weircast.transfer.sealing import Seal
from weircast.transfer.worker import ProcessWorker, Worker

_MOST_REFUSED = 1000


class Heard(NamedTuple):
    """The latest poll of one of the file's senders."""

    poll: Poll
    at: float
    among_symbols: bool


class Collector:
    """A receiver's sink."""

    def __init__(
        self,
        folder: Path,
        seal: Seal,
        sha256: bytes | None,
        warn: Callable[[str], None],
        on_change: Callable[[], None],
        worker: type[Worker] = ProcessWorker,
    ) -> None:
        """With a `sha256`, it takes no other file."""
        self.file = FileReceiver(folder, worker, self._on_file_change, self._may_begin)
        self.seal = seal
        self.heard: dict[int, Heard] = {}
        """By the sender's address."""
        self.on_poll: Callable[[int], None] = lambda source: None
        self.unsealed = 0
        """Payloads that a key refused, or that needed one."""
        self._sha256, self._warn, self._on_change = sha256, warn, on_change
        self._described: Transfer | None = None
        """By the latest poll. Symbols alone begin no file."""
        self._first_symbol_at = math.inf
        self._refused: set[int] = set()
        self._warned: set[str] = set()

    @property
    def poll(self) -> Poll | None:
        """It describes the file, once there is one."""
        return next((heard.poll for heard in self.heard.values()), None)

    def accept(self, source: int, train: Train, now: float) -> None:
        payloads = [train.first.payload, *train.followers]
        opened = self.seal.open(payloads)
        if len(opened) < len(payloads):
            self._refuse_unsealed(payloads[0], len(payloads) - len(opened))
        for payload in opened:
            if payload and payload[0] == POLL:
                self._hear(source, payload, now, among_symbols=True)
        if self._described:
            self.file.take(opened, now)
        elif any(payload.startswith(bytes([SYMBOL])) for payload in opened):
            self._first_symbol_at = min(self._first_symbol_at, now)
            if now > self._first_symbol_at + PATIENCE_S:
                self._warn_once(f"a sender does not say what file it sends: {SAME_RELEASE}")

    def hear_beacon(self, source: int, payload: bytes, now: float) -> bool:
        """Whether it announces the file to collect."""
        if opened := self.seal.open([payload]):
            return self._hear(source, opened[0], now, among_symbols=False)
        self._refuse_unsealed(payload, 1)
        return False

    def readings(self, session: str) -> Iterator[Reading]:
        yield from self.file.readings(session)
        yield Reading(session, "file_unsealed_total", self.unsealed)

    def _hear(self, source: int, payload: bytes, now: float, *, among_symbols: bool) -> bool:
        try:
            poll = Poll.decode(payload)
        except WireError:
            self.file.rejected += 1
            return False
        self._first_symbol_at, transfer = math.inf, poll.transfer
        if self._sha256 not in (None, poll.sha256):
            self._refuse(transfer, f"{_shown(poll.name)}, whose SHA-256 is {poll.sha256.hex()}")
            return False
        self._described = transfer
        if self.file.follow(astuple(transfer), now) is None:
            if self.file.too_large_bytes != transfer.object_bytes:
                return False
            self._on_change()
        before = self.heard.get(source)
        # A beacon may overtake symbols that wait unread, which would then be asked for again.
        if among_symbols or not before or before.poll.run != poll.run:
            self.heard[source] = Heard(poll, now, among_symbols)
            self.on_poll(source)
        return True

    def _may_begin(self, transfer: Transfer) -> bool:
        if transfer != self._described or transfer.id in self._refused:
            return False
        if (current := self.poll) and self.file.progress:
            if self._sha256 and current.transfer.id != transfer.id:
                return False
            name, size = _shown(current.name), format_size(rounded(current.object_bytes))
            self._warn(
                f"gave up {name} at {math.floor(100 * self.file.progress)}% of {size}, since its "
                "sender fell silent and another file came; --sha256 waits for one file"
            )
        self.heard.clear()
        return True

    def _on_file_change(self) -> None:
        file = self.file
        if file.transfer and file.trailer and self._sha256 not in (None, file.trailer.sha256):
            name, sha256 = file.trailer
            self._refuse(file.transfer, f"{_shown(name)}, whose SHA-256 is {sha256.hex()}")
        self._on_change()

    def _refuse(self, transfer: Transfer, what: str) -> None:
        if transfer.id not in self._refused and len(self._refused) < _MOST_REFUSED:
            self._refused.add(transfer.id)
            self._warn(f"passes over {what}")
        if self.file.transfer == transfer:
            self.file.begin(None)
            self.heard.clear()

    def _refuse_unsealed(self, payload: bytes, count: int) -> None:
        self.unsealed += count
        if not self.seal.overhead_bytes:
            text = "a sender uses a key: give the same one with --key"
        elif payload.startswith(bytes([SEALED])):
            text = "a sender uses another key, or its packets were altered, so they are ignored"
        elif payload.startswith((bytes([SYMBOL]), bytes([POLL]))):
            text = "a sender uses no key, so it is ignored"
        else:
            return
        self._warn_once(text)

    def _warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            self._warn(text)


def _shown(name: bytes) -> str:
    if name.startswith(BUNDLE):
        name = name.removeprefix(BUNDLE).removesuffix(b".tar")
    return printable(name.decode(errors="replace"))
