"""Which ports want which sources of which groups, learned from IGMP."""

from collections.abc import Iterator, Mapping

from weircast.dataplane.base import OTHER_GROUPS
from weircast.packets.igmp import Change, Record, Report
from weircast.packets.limits import MAX_JOINED

MAX_HOSTS = 64
"""Hosts told apart for one group on one port. Beyond them, a leave must be confirmed."""

OTHER_SOURCES = 0
"""Stands for every source that is no session's. They are not told apart, as RFC 4541 allows."""

_UNNAMED = b""
_EXCLUDING = Change.IS_EXCLUDE, Change.TO_EXCLUDE
_SNOOPED = range(0xE000_0100, 0xF000_0000)


class _Interest:
    """One port's interest in one group: for each host, when each wanted source expires."""

    def __init__(self) -> None:
        self.hosts: dict[bytes, dict[int, float]] = {}

    def sources(self) -> set[int]:
        return {source for wanted in self.hosts.values() for source in wanted}

    def wants(self, source: int) -> bool:
        return any(source in wanted for wanted in self.hosts.values())

    def forget_name(self, host: bytes) -> None:
        unnamed = self.hosts.setdefault(_UNNAMED, {})
        for source, end in self.hosts.pop(host).items():
            unnamed[source] = max(end, unnamed.get(source, end))


def _wants_others(record: Record, known: frozenset[int]) -> bool:
    if record.change in _EXCLUDING:
        return True
    return record.change is not Change.BLOCK and not known.issuperset(record.sources)


def _wishes(
    change: Change, named: frozenset[int], known: frozenset[int]
) -> tuple[frozenset[int], frozenset[int]]:
    """The sources that a record asks for, and those that it gives up."""
    if change in _EXCLUDING:
        return known - named, named
    if change is Change.BLOCK:
        return frozenset(), named
    return named, known - named if change is Change.TO_INCLUDE else frozenset()


class Membership:
    """Tracks v3 hosts one by one, so that the last to leave prunes at once.

    v2 hosts keep quiet when they hear another's report, so they count as one unnamed host, whose
    leave takes effect only if a query brings no report.
    """

    def __init__(
        self,
        sources: Mapping[int, frozenset[int]],
        confirm_s: float,
        max_hosts: float = MAX_HOSTS,
    ) -> None:
        """`sources` has each known group's sources."""
        self.snoops = False
        """Whether to note who wants other groups and other sources too."""
        self._max_hosts = max_hosts
        self._sources = sources
        self._confirm_s = confirm_s
        self._groups: dict[int, dict[int, _Interest]] = {}

    def ports(self, source: int, group: int) -> frozenset[int]:
        interests = self._groups.get(group, {}).items()
        return frozenset([port for port, interest in interests if interest.wants(source)])

    def hear(
        self, port: int, report: Report, now: float, hold_s: float
    ) -> tuple[set[int], set[int]]:
        """Returns the groups whose trees changed, and those to ask this port about."""
        changed, in_doubt, sender = set(), set(), report.host
        for record in report.records:
            group = record.group
            if group not in self._sources:
                if not (self.snoops and group in _SNOOPED):
                    continue
                if group not in self._groups and len(self._groups) >= MAX_JOINED:
                    changed |= self._overflow(port, record, now + hold_s)
                    continue
            interest = self._groups.setdefault(group, {}).setdefault(port, _Interest())
            before = interest.sources()
            has_room = sender in interest.hosts or len(interest.hosts) < self._max_hosts
            host = sender if report.version == 3 and has_room else _UNNAMED
            if host != sender and sender in interest.hosts:
                interest.forget_name(sender)  # it has fallen back to v2
            if self._apply(interest, host, record, now, hold_s):
                in_doubt.add(group)
            if interest.sources() != before:
                changed.add(group)
            if not interest.hosts:
                self._tidy(group)
        return changed, in_doubt

    def expire(self, now: float) -> set[int]:
        """Forget hosts that have gone quiet. Returns the groups whose trees changed."""
        changed = set()
        for group, interests in list(self._groups.items()):
            for interest in interests.values():
                before = interest.sources()
                interest.hosts = {
                    host: live
                    for host, wanted in interest.hosts.items()
                    if (live := {source: end for source, end in wanted.items() if end > now})
                }
                if interest.sources() != before:
                    changed.add(group)
            self._tidy(group)
        return changed

    def groups(self) -> list[int]:
        return list(self._groups)

    def entries(self) -> Iterator[tuple[int, int, int]]:
        """Each wanted source, group and port."""
        for group, interests in self._groups.items():
            for port, interest in interests.items():
                yield from ((source, group, port) for source in interest.sources())

    def assume(self, source: int, group: int, port: int, until: float) -> None:
        """Keep a branch from before a restart, until its hosts have had time to report."""
        interest = self._groups.setdefault(group, {}).setdefault(port, _Interest())
        interest.hosts.setdefault(_UNNAMED, {})[source] = until

    def prolong(self, port: int, until: float) -> None:
        """Keep a port's hosts at least this long, while another querier takes over."""
        for interests in self._groups.values():
            for wanted in interests.get(port, _Interest()).hosts.values():
                wanted.update({source: max(end, until) for source, end in wanted.items()})

    def forget_port(self, port: int) -> None:
        for interests in self._groups.values():
            interests.pop(port, None)

    def _overflow(self, port: int, record: Record, until: float) -> set[int]:
        """With no room for its group, a port is taken to want them all."""
        if not _wants_others(record, frozenset()):
            return set()
        is_new = port not in self.ports(OTHER_SOURCES, OTHER_GROUPS)
        self.assume(OTHER_SOURCES, OTHER_GROUPS, port, until)
        return {OTHER_GROUPS} if is_new else set()

    def _tidy(self, group: int) -> None:
        self._groups[group] = {p: each for p, each in self._groups[group].items() if each.hosts}
        if not self._groups[group]:
            del self._groups[group]

    def _apply(
        self, interest: _Interest, host: bytes, record: Record, now: float, hold_s: float
    ) -> bool:
        """Returns whether other hosts may be hidden behind one that left."""
        known = self._sources.get(record.group, frozenset())
        named = known.intersection(record.sources)
        wanted, unwanted = _wishes(record.change, named, known)
        if self.snoops and _wants_others(record, known):
            wanted |= {OTHER_SOURCES}
        elif record.change is Change.TO_INCLUDE or not known.issuperset(record.sources):
            unwanted |= {OTHER_SOURCES}
        expiries = interest.hosts.setdefault(host, {})
        expiries.update(dict.fromkeys(wanted, now + hold_s))
        in_doubt = False
        for source in unwanted.intersection(expiries):
            # A host that blocks some of the other sources may still want more of them.
            if host != _UNNAMED and (source, record.change) != (OTHER_SOURCES, Change.BLOCK):
                del expiries[source]
            elif expiries[source] > now + self._confirm_s:
                expiries[source], in_doubt = now + self._confirm_s, True
        if not expiries:
            del interest.hosts[host]
        return in_doubt
