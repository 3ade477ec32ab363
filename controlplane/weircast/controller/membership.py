"""Which ports want which sources of which groups, learned from IGMP."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from weircast.packets.igmp import Change, Record, Report

MAX_HOSTS = 64
"""Hosts told apart for one group on one port. Beyond them, a leave must be confirmed."""

_UNNAMED = b""


@dataclass
class _Interest:
    """One port's interest in one group: for each host, when each wanted source expires."""

    hosts: dict[bytes, dict[int, float]] = field(default_factory=dict)

    def sources(self) -> set[int]:
        return {source for wanted in self.hosts.values() for source in wanted}

    def forget_name(self, host: bytes) -> None:
        unnamed = self.hosts.setdefault(_UNNAMED, {})
        for source, end in self.hosts.pop(host).items():
            unnamed[source] = max(end, unnamed.get(source, end))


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
        """`sources` has each known group's sources. Reports about anything else are ignored."""
        self._max_hosts = max_hosts
        self._sources = sources
        self._confirm_s = confirm_s
        self._groups: dict[int, dict[int, _Interest]] = {}

    def ports(self, source: int, group: int) -> frozenset[int]:
        interests = self._groups.get(group, {}).items()
        return frozenset(port for port, interest in interests if source in interest.sources())

    def hear(
        self, port: int, report: Report, now: float, hold_s: float
    ) -> tuple[set[int], set[int]]:
        """Returns the groups whose trees changed, and those to ask this port about."""
        changed, in_doubt = set(), set()
        for record in report.records:
            if record.group not in self._sources:
                continue
            interest = self._groups.setdefault(record.group, {}).setdefault(port, _Interest())
            before = interest.sources()
            has_room = report.host in interest.hosts or len(interest.hosts) < self._max_hosts
            host = report.host if report.version == 3 and has_room else _UNNAMED
            if host != report.host and report.host in interest.hosts:
                interest.forget_name(report.host)  # it has fallen back to v2
            if self._apply(interest, host, record, now, hold_s):
                in_doubt.add(record.group)
            if interest.sources() != before:
                changed.add(record.group)
        return changed, in_doubt

    def expire(self, now: float) -> set[int]:
        """Forget hosts that have gone quiet. Returns the groups whose trees changed."""
        changed = set()
        for group, interests in self._groups.items():
            for interest in interests.values():
                before = interest.sources()
                interest.hosts = {
                    host: live
                    for host, wanted in interest.hosts.items()
                    if (live := {source: end for source, end in wanted.items() if end > now})
                }
                if interest.sources() != before:
                    changed.add(group)
        return changed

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

    def _apply(
        self, interest: _Interest, host: bytes, record: Record, now: float, hold_s: float
    ) -> bool:
        """Returns whether other hosts may be hidden behind one that left."""
        known = self._sources[record.group]
        named = known.intersection(record.sources)
        wanted, unwanted = {
            Change.IS_INCLUDE: (named, frozenset()),
            Change.ALLOW: (named, frozenset()),
            Change.BLOCK: (frozenset(), named),
            Change.TO_INCLUDE: (named, known - named),
            Change.IS_EXCLUDE: (known - named, named),
            Change.TO_EXCLUDE: (known - named, named),
        }[record.change]
        expiries = interest.hosts.setdefault(host, {})
        expiries.update(dict.fromkeys(wanted, now + hold_s))
        in_doubt = False
        for source in unwanted & expiries.keys():
            if host != _UNNAMED:
                del expiries[source]
            elif expiries[source] > now + self._confirm_s:
                expiries[source], in_doubt = now + self._confirm_s, True
        if not expiries:
            del interest.hosts[host]
        return in_doubt
