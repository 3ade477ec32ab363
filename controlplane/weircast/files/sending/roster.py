"""A sender's record of its receivers, and when there is no more to wait for."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from weircast.errors import printable
from weircast.files.formats import Report, State

MAX_RECEIVERS = 20_000
_LEAST_INTERVAL_S = 0.015
_REPORTS_PER_S = 400
"""From all receivers together."""
_MISSED_REPORTS = 4
_SILENT_S = 3.0
"""A receiver no longer counts as listening after this, and so many missed reports."""
_NAMED_S = 10.0
PATIENCE_S = 30.0
"""For a silent receiver whose copy the count does not need, and twice for one that gets nothing."""
_LINGER_S = 0.25
"""For a last report to be repeated, if its receipt was lost."""
_STRAGGLERS_S = 2.0
"""For the others to join, when the first to do so has failed."""


class Outcome(NamedTuple):
    name: str | None
    address: str | None
    state: Literal["stored", "failed", "unfinished", "missing"]
    reason: str | None = None
    seconds: float | None = None


@dataclass
class Member:
    report: Report
    address: str
    joined_at: float
    heard_at: float
    ended_at: float | None = None
    is_stored: bool = False
    """A copy that was stored stays so, whatever its receiver does next."""
    is_named_silent: bool = False
    expected_as: Collection[str] = ()

    @property
    def name(self) -> str:
        return f"{printable(self.report.host)} ({self.address})"

    @property
    def has_failed(self) -> bool:
        return self.report.state is State.FAILED and not self.is_stored


class Roster:
    def __init__(
        self, count: int, expected: Mapping[str, Collection[str]], tell: Callable[[str], None]
    ) -> None:
        """It waits for `count` copies, if not zero, of the hosts that are `expected`, if any.

        Each of those has its addresses, as far as they are known.
        """
        self.count = count
        self.members: dict[bytes, Member] = {}
        self.at_address: dict[str, Member] = {}
        self.stored = 0
        self.fragments = 1
        """Into how many a symbol must be cut, to reach all that listen."""
        self.is_over = False
        self._expected, self._tell = expected, tell
        self._known_as: dict[str, set[str]] = {}
        for host, addresses in expected.items():
            for alias in (host.casefold(), *addresses):
                self._known_as.setdefault(alias, set()).add(host)
        self._states: Counter[State] = Counter()
        self._listened_at = self._gained_at = self._last_report_at = -math.inf
        self._hopeless_at, self._reviewed_at = math.inf, 0.0

    @property
    def unfinished(self) -> int:
        return sum(count for state, count in self._states.items() if not state.is_final)

    @property
    def interval_s(self) -> float:
        """How far apart each receiver must keep its reports."""
        return max(
            _LEAST_INTERVAL_S, max(self.unfinished, self.count - self.stored) / _REPORTS_PER_S
        )

    @property
    def has_succeeded(self) -> bool:
        """With no count to reach, any failure counts."""
        if self.count:
            return self.stored >= self.count
        return not any(member.has_failed for member in self.members.values())

    def has_listeners(self, now: float) -> bool:
        is_any = self._states[State.RECEIVING] or self._states[State.COMPARING]
        return bool(is_any) and now - self._listened_at < self._waited_s(_SILENT_S)

    def hear(self, report: Report, address: str, now: float) -> bool:
        """Returns whether it counts."""
        member, report = self.members.get(report.receiver), report._replace(needs=())
        if report.state.is_final:
            self._last_report_at = now
        if member is None:
            if len(self.members) == MAX_RECEIVERS:
                return False
            self.members[report.receiver] = member = Member(report, address, now, now)
            self._tell(f"{member.name} joined")
            self._gained_at = now
        elif member.report.attempt == report.attempt and member.report.state.is_final:
            return report.state.is_final  # any other was overtaken on its way
        else:
            self._states[member.report.state] -= 1
            is_new = report.attempt != member.report.attempt or member.is_named_silent
            if is_new or report.gained != member.report.gained or _is_at_work(report.state):
                self._gained_at = now
            self.at_address.pop(member.address, None)
        self._states[report.state] += 1
        member.report, member.address, member.heard_at = report, address, now
        member.is_named_silent, self.at_address[address] = False, member
        member.expected_as = self._expected_as(report.host, address) or member.expected_as
        if report.state.is_listening:
            self._listened_at, self.fragments = now, max(self.fragments, report.fragments)
        if not member.is_stored:
            self._follow_end(member, now)
        return True

    def review(self, now: float) -> None:
        """Call this several times a second."""
        is_awaiting, self.fragments, self._reviewed_at = False, 1, now
        silent_s, named_s, patience_s = map(self._waited_s, (_SILENT_S, _NAMED_S, PATIENCE_S))
        for member in self.members.values():
            if member.report.state.is_final:
                continue
            silence_s = now - member.heard_at
            is_awaiting |= silence_s < patience_s
            if silence_s < silent_s and member.report.state.is_listening:
                self.fragments = max(self.fragments, member.report.fragments)
            if silence_s > named_s and not (member.is_named_silent or member.is_stored):
                member.is_named_silent = True
                self._tell(f"{member.name} has fallen silent at {member.report.percent}%")
        self.stored = self._counted(lambda member: member.is_stored)
        is_awaiting &= now - self._gained_at < 2 * patience_s
        is_settled = self._is_settled(now)
        self.is_over = is_settled and not is_awaiting and now - self._last_report_at > _LINGER_S

    def outcomes(self) -> list[Outcome]:
        """As of the last review."""
        outcomes = [self._outcome(member, self._reviewed_at) for member in self.members.values()]
        came = {host for member in self.members.values() for host in member.expected_as}
        for host, addresses in self._expected.items():
            if host not in came:
                outcomes.append(
                    Outcome(host, min(addresses, default=None), "missing", "never came")
                )
        return outcomes

    def shortfall(self) -> str:
        """Who has no copy, and why."""
        count = self.count or len(self.members)
        lines = [f"only {self.stored:,} of {count:,} receivers have a checked copy:"]
        for name, address, state, reason, _ in self.outcomes():
            place = f" ({address})" if address not in (None, name) else ""
            lines += [f"{name}{place}: {reason}"] * (state != "stored")
        if not self._expected and (absent := self.count - len(self.members)) > 0:
            lines.append(f"{absent:,} never joined")
        return "\n  ".join(lines)

    def _follow_end(self, member: Member, now: float) -> None:
        state, reason = member.report.state, printable(member.report.reason)
        member.ended_at = now if state.is_final else None
        member.is_stored = state is State.STORED
        if state.is_final:
            news = {State.STORED: "finished", State.FAILED: f"failed: {reason}"}
            self._tell(f"{member.name} {news.get(state, f'left: {reason}')}")

    def _expected_as(self, host: str, address: str) -> set[str]:
        aliases = address, host.casefold(), host.casefold().partition(".")[0]
        return {each for alias in aliases for each in self._known_as.get(alias, ())}

    def _counted(self, holds: Callable[[Member], bool]) -> int:
        members = list(filter(holds, self.members.values()))
        hosts = {host for member in members for host in member.expected_as}
        return len(hosts if self._expected else members)

    def _is_settled(self, now: float) -> bool:
        """Whether the count is met, or too many have failed for that."""
        if not self.count or self.stored >= self.count:
            return bool(self.count)
        came = self._counted(lambda member: True)
        to_come = max(0, (len(self._expected) or self.count) - came)
        if to_come + self._counted(lambda member: not member.has_failed) >= self.count:
            self._hopeless_at = math.inf
            return False
        self._hopeless_at = min(self._hopeless_at, now)
        return not to_come or now - self._hopeless_at > self._waited_s(_STRAGGLERS_S)

    def _outcome(self, member: Member, now: float) -> Outcome:
        report, silence_s = member.report, now - member.heard_at
        named = (host for host in member.expected_as if not host.replace(".", "").isdecimal())
        who = min(named, default=printable(report.host)), member.address
        seconds = round((now if member.ended_at is None else member.ended_at) - member.joined_at, 3)
        if member.is_stored:
            return Outcome(*who, "stored", None, seconds)
        if member.has_failed:
            return Outcome(*who, "failed", printable(report.reason), seconds)
        reason = f"at {report.percent}%"
        if report.state is State.STOPPED:
            reason += f", {printable(report.reason)}"
        elif silence_s > self._waited_s(_SILENT_S):
            reason += f", silent for {silence_s:.0f} s"
        return Outcome(*who, "unfinished", reason, seconds)

    def _waited_s(self, least_s: float) -> float:
        return least_s + _MISSED_REPORTS * self.interval_s


def _is_at_work(state: State) -> bool:
    return state in (State.COMPARING, State.STORING)
