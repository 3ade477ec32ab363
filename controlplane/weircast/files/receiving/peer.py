"""What a receiver knows of one sender: what reaches it from there, and when to report next."""

import math

from weircast.files.formats import FRAGMENTS, Poll
from weircast.packets.wire import U32
from weircast.runtime.sockets import Address, dotted

SILENT_S = 3.0
_RETRY_S, _REFRESH_S, _KEEPALIVE_S = 0.1, 0.25, 1.0
"""Between reports that want an answer, that do not, and that go to a silent sender."""
_SYMBOLS_A_REPORT = 32
"""So that reports take little of a slow way back."""
_REMEMBERED_SYMBOLS, _PRIOR_SYMBOLS = 1500, 16
_BREAK_S = 1.0
"""What was sent during a longer silence says nothing of the path."""
_PROBINGS = 5
"""A size is too large if its probe is lost so many times that the smallest is not."""
_UNANSWERED_S = 2.0
"""A firewall may let in only the session. The receiver then hopes for the best, and asks seldom."""
_FRUITLESS_POLLS = 4
_RESTING_S = 0.5
"""Out of the session, so that the losses of large packets are not held against small ones."""


class Peer:
    def __init__(self, source: int, poll: Poll, now: float, first_report_at: float) -> None:
        self.source, self.poll = source, poll
        self.heard_at = now
        self.in_session_at = -math.inf
        self.serial = 0
        self.fragments = 1
        self.due_at = self._allowed_at = first_report_at
        self.is_through = False
        """Whether it has answered the last report, or has gone."""
        self._since_report = 0
        self._heard = self._sent = 0.0
        self._since_poll = 0
        self._sent_by_poll: int | None = None
        self._is_measured = False
        self._probings, self._least_fragments = 0, FRAGMENTS[-1]
        self._waits_until, self._probed_at = first_report_at + _UNANSWERED_S, -math.inf
        self._fruitless_polls, self._symbol_at = 0, now
        self._pieces: dict[tuple[int, int], dict[int, bytes]] = {}

    @property
    def address(self) -> Address:
        return dotted(self.source), self.poll.port

    @property
    def part_heard(self) -> float:
        return min(1.0, (self._heard + _PRIOR_SYMBOLS) / (self._sent + _PRIOR_SYMBOLS))

    def is_probing(self, now: float) -> bool:
        return now < self._waits_until

    def is_in_session(self, now: float) -> bool:
        return now - self.in_session_at < SILENT_S

    def hear_poll(self, poll: Poll, now: float, *, in_session: bool) -> None:
        was_silent, self.poll, self.heard_at = now - self.heard_at > SILENT_S, poll, now
        if poll.probe and not self._is_measured:
            self._hear_probe(poll.probe, now)
        if in_session:
            was_silent |= not self.is_in_session(now)
            self._follow_stream(poll, now)
            self.serial, self.in_session_at = poll.serial, now
        if was_silent or (in_session and (poll.is_idle or self._since_report >= _SYMBOLS_A_REPORT)):
            self.prompt()

    def hear_symbols(self, serial: int, count: int, now: float) -> None:
        if now - self.in_session_at > _BREAK_S:
            self._sent_by_poll = None
        if serial != self.serial and self._since_report >= _SYMBOLS_A_REPORT:
            self.prompt()
        self.serial, self._fruitless_polls = serial, 0
        self.heard_at = self.in_session_at = self._symbol_at = now
        self._since_poll += count
        self._since_report += count

    def whole_symbol(self, block: int, number: int, fragment: bytes) -> bytes | None:
        """A fragment starts with its index."""
        pieces = self._pieces.setdefault((block, number), {})
        if any(len(each) != len(fragment) for each in pieces.values()):
            pieces.clear()
        pieces[fragment[0]] = fragment
        count = self.poll.offer.symbol_bytes // (len(fragment) - 1)
        if pieces.keys() >= {*range(count)}:
            del self._pieces[block, number]
            return b"".join(pieces[index][1:] for index in range(count))
        if len(self._pieces) > _SYMBOLS_A_REPORT:
            del self._pieces[next(iter(self._pieces))]
        return None

    def prompt(self) -> None:
        """Report as soon as the sender allows."""
        self.due_at = min(self.due_at, self._allowed_at)

    def note_report(self, now: float, *, is_final: bool) -> bool:
        """Returns whether this one should ask for probes."""
        is_silent, is_probing = now - self.heard_at > SILENT_S, self.is_probing(now)
        gap_s = _KEEPALIVE_S if is_silent else _RETRY_S if is_final or is_probing else _REFRESH_S
        self._allowed_at, self._since_report = now + self.poll.interval_ms / 1e3, 0
        self.due_at = max(self._allowed_at, now + gap_s)
        if self._is_measured or is_final:
            return False
        if now - self._probed_at < (_RETRY_S / 2 if is_probing else _UNANSWERED_S):
            return False
        self._probed_at = now
        return True

    def _hear_probe(self, fragments: int, now: float) -> None:
        self._least_fragments = min(self._least_fragments, fragments)
        self._probings += fragments == FRAGMENTS[-1]
        self._is_measured = fragments == 1 or self._probings == _PROBINGS
        self._waits_until = (
            -math.inf if self._is_measured else now + _UNANSWERED_S + self.poll.interval_ms / 1e3
        )
        if self._is_measured:
            self.fragments = self._least_fragments
            self.prompt()

    def _follow_stream(self, poll: Poll, now: float) -> None:
        if self._sent_by_poll is not None and now - self.in_session_at <= 2 * _BREAK_S:
            if (sent := (poll.symbols_sent - self._sent_by_poll) & U32) > U32 // 2:
                return  # it was overtaken
            kept = math.exp(-sent / _REMEMBERED_SYMBOLS)
            self._heard, self._sent = (
                kept * self._heard + self._since_poll,
                kept * self._sent + sent,
            )
        if poll.symbols_sent != self._sent_by_poll and not self._since_poll:
            self._fruitless_polls += 1
        self._sent_by_poll, self._since_poll = poll.symbols_sent, 0
        is_barred = self._fruitless_polls > _FRUITLESS_POLLS and now - self._symbol_at > SILENT_S
        if is_barred and self.fragments < FRAGMENTS[-1]:  # the path has changed since its probes
            self.fragments, self._waits_until = 2 * self.fragments, now + _RESTING_S
            self._fruitless_polls, self._symbol_at = 0, now
            self._heard = self._sent = 0.0
