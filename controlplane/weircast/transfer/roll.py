"""A sender's record of who has joined, and who has finished."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from weircast.errors import printable
from weircast.transfer.reports import Report, State

MAX_RECEIVERS = 20_000
_REPORTS_PER_S = 400
"""From all receivers together."""
_SILENT_S, _SILENT_INTERVALS = 3.0, 4


@dataclass
class Member:
    name: str
    state: State
    percent: int
    reason: str
    heard_at: float


class Roll:
    def __init__(
        self, expected: int, least_interval_s: float, on_change: Callable[[Member], None]
    ) -> None:
        """`on_change` hears of each that joins, finishes or fails."""
        self.expected = expected
        self.members: dict[bytes, Member] = {}
        self.counts: Counter[State] = Counter()
        self._least_interval_s = least_interval_s
        self._on_change = on_change
        self._active_at = -float("inf")

    @property
    def is_complete(self) -> bool:
        return 0 < self.expected <= self.counts[State.DONE]

    @property
    def unfinished(self) -> int:
        return self.counts[State.RECEIVING] + self.counts[State.CHECKING]

    @property
    def interval_s(self) -> float:
        """How far apart each receiver must keep its reports."""
        crowd = max(self.unfinished, self.expected - self.counts[State.DONE])
        return max(self._least_interval_s, crowd / _REPORTS_PER_S)

    def has_listeners(self, now: float) -> bool:
        return self.counts[State.RECEIVING] > 0 and now - self._active_at < self._patience_s

    def hear(self, report: Report, address: str, now: float) -> None:
        before = self.members.get(report.receiver)
        if report.state is State.RECEIVING:
            self._active_at = now
        # A copy that was checked stays so, whatever report was overtaken on the way.
        if before.state is State.DONE if before else len(self.members) >= MAX_RECEIVERS:
            return
        name = f"{printable(report.host)} ({address})"
        member = Member(name, report.state, report.percent, printable(report.reason), now)
        self.members[report.receiver] = member
        self.counts[member.state] += 1
        if before:
            self.counts[before.state] -= 1
        if not before or before.state != member.state >= State.DONE:
            self._on_change(member)

    def stragglers(self, now: float) -> list[str]:
        """A line for each receiver that has no checked copy."""
        lines = []
        for member in self.members.values():
            silence_s = now - member.heard_at
            silent = f", silent for {silence_s:.0f} s" * (silence_s > self._patience_s)
            if member.state is State.FAILED:
                lines.append(f"{member.name}: {member.reason}")
            elif member.state is not State.DONE:
                lines.append(f"{member.name}: at {member.percent}%{silent}")
        if (absent := self.expected - len(self.members)) > 0:
            lines.append(f"{absent:,} never joined")
        return lines

    @property
    def _patience_s(self) -> float:
        return _SILENT_S + _SILENT_INTERVALS * self.interval_s
