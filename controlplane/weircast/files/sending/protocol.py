"""The sender's end of the protocol: symbols with polls among them, and answers to reports."""

import math
from collections.abc import Sequence
from functools import partial

from weircast.errors import WeircastError
from weircast.files.coding import Coder
from weircast.files.formats import FRAGMENTS, SYMBOL_HEADER, TAG_BYTES, Poll, Report, receipt
from weircast.files.offer import Run
from weircast.files.sending.original import Original
from weircast.files.sending.repair import RepairSymbols
from weircast.files.sending.roster import Roster
from weircast.files.sending.schedule import MOSTLY_HEARD, Schedule
from weircast.files.symbols import fragments_of, payloads_of
from weircast.files.worker import Worker
from weircast.packets.encryption import Cipher
from weircast.packets.payloads import FRAGMENT, SYMBOL
from weircast.packets.wire import U32

TICK_S = 0.1
_POLL_GAP_S, _UNHEARD_POLL_GAP_S, _SLOW_GAP_S = 0.02, 0.2, 0.25
_POLL_AFTER = (0.1, 64), (_SLOW_GAP_S, 4), (1.0, 1)
"""Seconds and packets, so that polls take little of a slow session."""
_WINDOW_SYMBOLS = 12_000
"""The most that are sent beyond what a receiver has read, which is what its socket can hold."""
_MOST_AWAITED, _AWAITED_S = 16, 1.0
"""A larger crowd reports too seldom to be waited for, and a longer silence may be for good."""
_ENCODING_S = 0.05
"""A block's first coded symbols take up to this long, however slow the session."""
_CHECKED_A_TICK = 100
_FAREWELL_S = 0.45
"""For which a sender that gives up tells its receivers so."""


class FileSender:
    def __init__(
        self,
        original: Original,
        roster: Roster,
        cipher: Cipher,
        coder: Coder,
        worker: Worker,
        *,
        run: bytes,
        port: int,
        channel: str = "",
    ) -> None:
        """`run` is eight random bytes, and `port` is where reports come in."""
        self.original, self.roster = original, roster
        self.failure = ""
        self.is_over = False
        self.starved_turns = 0
        """How many packets might have left, while the encoder was overdue."""
        self._cipher, self._worker = cipher, worker
        self._run, self._port, self._channel = run, port, channel
        self._schedule = Schedule(original, RepairSymbols(original, coder, worker, self._fail))
        self._polled_at, self._since_poll = -math.inf, 0
        self._marked_at, self._was_idle = -math.inf, True
        self._fragments: dict[int, list[bytes]] = {}
        """By group, those that wait for their turn."""
        self._read: dict[bytes, tuple[int, float]] = {}
        """For a few receivers, how many symbols each has read past, and when it said so."""
        self._checked = 0
        self._is_checking = False
        self._suspects: set[int] = set()
        self._doubted: dict[bytes, int] = {}
        self._failed_at = math.inf

    @property
    def symbols_sent(self) -> int:
        return self._schedule.symbols_sent

    def take(self, group: int, most: int, now: float) -> Sequence[bytes]:
        """Up to `most` payloads of one size, for one of the session's groups."""
        if group and self._schedule.is_nearly_through and not self._fragments.get(group):
            return ()  # a few symbols go by the group that every receiver is in
        waited_s = now - self._polled_at if group == 0 and not self._fragments.get(0) else 0.0
        if any(waited_s >= gap_s and self._since_poll >= count for gap_s, count in _POLL_AFTER):
            return [self._next_poll(now, is_idle=False)]
        if now - self._marked_at >= _POLL_GAP_S and not self._was_idle:
            self._mark(now)
        payloads = self._fragments.get(group) or self._symbols(most, now)
        if payloads:
            self._fragments[group], payloads = payloads[most:], payloads[:most]
            self._since_poll += len(payloads) * (group == 0)
            if self._was_idle:  # one who missed the last poll can use nothing until the next
                self._was_idle, self._polled_at = False, min(self._polled_at, now - _SLOW_GAP_S)
            return self._cipher.encrypt(payloads)
        gap_s = _POLL_GAP_S if self.roster.has_listeners(now) else _UNHEARD_POLL_GAP_S
        # The first one goes at once, as it is what makes receivers ask again.
        if waited_s >= (gap_s if self._was_idle else _POLL_GAP_S / 10):
            self._was_idle = True
            return [self._next_poll(now, is_idle=True)]
        return ()

    def beacon(self) -> bytes:
        """A poll for those who are not in the session."""
        return self._poll()

    def hear(self, datagram: bytes, address: str, now: float) -> Sequence[bytes]:
        """Take a report, and return the datagrams that answer it."""
        try:
            (plain,) = self._cipher.decrypt([datagram])
            report = Report.decode(plain)
        except ValueError:
            return ()
        if report.run != self._run:
            return [self._poll()]
        if not self.roster.hear(report, address, now):
            return ()
        self._schedule.ask(report, now, self.roster.interval_s * (self.roster.unfinished > 1))
        self._await_reader(report, now)
        is_news = report.suspect != self._doubted.get(report.receiver, 0)
        if is_news and 0 < report.suspect <= len(self.original.manifest.entries):
            self._doubted[report.receiver] = report.suspect
            self._suspects.add(report.suspect - 1)
        if report.state.is_final:
            return self._cipher.encrypt([receipt(self._run, report.attempt)])
        return [self._poll(probe=each) for each in FRAGMENTS if report.wants_probes]

    def tick(self, now: float) -> None:
        """Call this about every `TICK_S`."""
        self.roster.review(now)
        is_finished = self.roster.is_over and not (self._is_checking or self._suspects)
        if self.failure:
            self._failed_at = min(self._failed_at, now)
            self.is_over = now > self._failed_at + _FAREWELL_S
        elif is_finished:
            self.is_over = True
        elif not self._is_checking:
            self._check_files()

    def _check_files(self) -> None:
        """Those that a receiver doubts, or else the next few. Each copy is checked in any case."""
        entries = len(self.original.manifest.entries)
        suspects, self._suspects = sorted(self._suspects), set()
        some = range(self._checked, min(entries, self._checked + _CHECKED_A_TICK))
        self._checked, self._is_checking = some.stop % entries, True
        job = partial(self.original.check, suspects or some, is_suspect=bool(suspects))
        self._worker.run(job, self._on_checked, self._fail)

    def _on_checked(self, _: None) -> None:
        self._is_checking = False

    def _fail(self, error: Exception) -> None:
        self.failure = self.failure or str(error)

    def _await_reader(self, report: Report, now: float) -> None:
        """A receiver whose machine has stalled cannot ask for a lower rate, so it is waited for."""
        read = self._schedule.sent_before(report.serial)
        if self.roster.unfinished > _MOST_AWAITED or len(self._read) > 2 * _MOST_AWAITED:
            self._read.clear()
        elif report.needs and read is not None and report.part_heard >= MOSTLY_HEARD:
            self._read[report.attempt] = read, now
        else:
            self._read.pop(report.attempt, None)

    def _symbols(self, most: int, now: float) -> list[bytes]:
        oldest_at, least = now - _AWAITED_S, self._schedule.symbols_sent - _WINDOW_SYMBOLS
        if self.failure or any(read < least and at > oldest_at for read, at in self._read.values()):
            return []
        try:
            taken = self._schedule.take(-(-most // self.roster.fragments), now)
        except WeircastError as error:
            self._fail(error)
            return []
        self.starved_turns += most * (now - self._schedule.starved_since > _ENCODING_S)
        return self._payloads(*taken) if taken else []

    def _payloads(self, block: int, run: Run) -> list[bytes]:
        (first, data), size, count = run, self.original.offer.symbol_bytes, self.roster.fragments
        kind, tag = SYMBOL if count == 1 else FRAGMENT, self._run[:TAG_BYTES]
        start = SYMBOL_HEADER.pack(kind, tag, self._schedule.serial, block, 0)[:-2]
        if count == 1:
            return payloads_of(start, first, data, size)
        return fragments_of(start, first, data, size, count)

    def _next_poll(self, now: float, *, is_idle: bool) -> bytes:
        self._polled_at, self._since_poll = now, 0
        self._mark(now)
        return self._poll(is_idle=is_idle)

    def _mark(self, now: float) -> None:
        """Symbols carry the serial too, so it can move on more often than polls are sent."""
        self._marked_at = now
        self._schedule.next_serial()

    def _poll(self, *, probe: int = 0, is_idle: bool = False) -> bytes:
        poll = Poll(
            self._run,
            self._schedule.serial,
            self._schedule.symbols_sent & U32,
            self._port,
            min(0xFFFF, round(1e3 * self.roster.interval_s)),
            probe,
            is_idle,
            self.original.offer,
            self._channel,
            self.failure,
        )
        return self._cipher.encrypt([poll.encode()])[0]
