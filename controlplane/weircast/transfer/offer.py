"""A sender's side of a transfer: symbols with polls among them, and the reports that come back."""

import math
import os
from collections.abc import Sequence

from weircast.packets.wire import U32, WireError
from weircast.runtime.clock import Clock
from weircast.transfer.carousel import Carousel
from weircast.transfer.demand import Demand
from weircast.transfer.reports import NO_MODE, Poll, Report, State
from weircast.transfer.roll import Roll
from weircast.transfer.sealing import Seal

_POLL_GAP_S = 0.02
_POLL_AFTER = (_POLL_GAP_S, 64), (0.25, 4), (math.inf, 0)
"""Seconds and symbols, so that polls take little of a slow session."""


class Offer:
    """A source's content."""

    def __init__(
        self,
        symbols: Carousel | Demand,
        status: os.stat_result | None,
        roll: Roll,
        seal: Seal,
        port: int,
        clock: Clock,
    ) -> None:
        """`status` has the mode and time that copies get, and `port` takes reports."""
        self.symbols, self.roll = symbols, roll
        self._port = port
        self._status, self._seal, self._clock = status, seal, clock
        self._demand = symbols if isinstance(symbols, Demand) else None
        self._run = os.urandom(8)
        self._serial = 0
        self._polled_at, self._polled_after = -math.inf, 0

    def take(self, group: int, room_bytes: int, most: int) -> tuple[int, Sequence[bytes]]:
        waited_s = self._clock.now() - self._polled_at
        since = self.symbols.symbols_sent - self._polled_after
        payloads: Sequence[bytes] = ()
        if not any(waited_s >= gap_s and since >= symbols for gap_s, symbols in _POLL_AFTER):
            payloads = self.symbols.take(group, room_bytes, most)[1]
        if payloads or waited_s < _POLL_GAP_S:
            return 0, self._seal.close(payloads)
        self._serial += 1
        self._polled_at, self._polled_after = self._clock.now(), self.symbols.symbols_sent
        if self._demand:
            self._demand.note_poll(self._serial)
        return 0, [self.poll()]

    def poll(self) -> bytes:
        original, status = self.symbols.original, self._status
        poll = Poll(
            self._run,
            self._serial & U32,
            self._port,
            min(0xFFFF, round(1e3 * self.roll.interval_s)),
            self._demand is not None,
            original.transfer.object_bytes,
            original.transfer.symbol_bytes,
            status.st_mode & 0o777 if status else NO_MODE,
            min(max(status.st_mtime_ns, -(2**63)), 2**63 - 1) if status else 0,
            original.trailer.sha256,
            original.trailer.name,
        )
        return self._seal.close([poll.encode()])[0]

    def hear(self, datagram: bytes, address: str) -> bytes | None:
        """Take a report, and return its receipt if it is a receiver's last."""
        try:
            (opened,) = self._seal.open([datagram])
            report = Report.decode(opened)
            if report.run != self._run:
                raise WireError("an answer to another run")
        except ValueError:
            return None
        self.roll.hear(report, address, self._clock.now())
        if self._demand:
            hold_s = self.roll.interval_s * (self.roll.unfinished > 1)
            self._demand.ask(report.needs, report.serial, hold_s)
            self._demand.await_reader(report, self.roll.unfinished)
        return self._seal.close([report.receipt])[0] if report.state >= State.DONE else None
