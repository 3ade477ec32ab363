"""Asks for trees as an IGMP host would, through the ports that lead to their sources."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from weircast.packets import igmp
from weircast.packets.igmp import Change, Record


class Graft(NamedTuple):
    port: int
    group: int
    source: int


class Grafts:
    def __init__(
        self, address: int, version_of: Callable[[int], int], send: Callable[[int, bytes], None]
    ) -> None:
        self._address = address
        self._version_of = version_of
        self._send = send
        self._ports: dict[int, dict[int, frozenset[int]]] = defaultdict(dict)
        """By group, and then by source."""

    def want(self, source: int, group: int, ports: frozenset[int]) -> list[Graft]:
        """Ask for a tree through these ports alone. Returns what must be reported."""
        changed = ports ^ self._ports[group].get(source, frozenset())
        self._ports[group][source] = ports
        return [Graft(port, group, source) for port in sorted(changed)]

    def held(self, only_group: int = 0) -> Iterator[Graft]:
        for group in [only_group] if only_group else self._ports:
            for source, ports in self._ports.get(group, {}).items():
                yield from (Graft(port, group, source) for port in ports)

    def report(self, grafts: Iterable[Graft]) -> None:
        """Join those that are wanted now, and leave the rest."""
        records: dict[int, list[Record]] = defaultdict(list)
        for port, group, source in grafts:
            change = Change.ALLOW if port in self._ports[group][source] else Change.BLOCK
            records[port].append(Record(change, group, (source,)))
        for port, batch in records.items():
            for frame in self._frames(port, batch):
                self._send(port, frame)

    def _frames(self, port: int, records: list[Record]) -> Iterator[bytes]:
        if (version := self._version_of(port)) == 3:
            yield from igmp.encode_reports(self._address, records)
            return
        # Earlier versions know no sources, so a group stays while any of them is wanted.
        for group in dict.fromkeys(record.group for record in records):
            if any(port in ports for ports in self._ports[group].values()):
                yield igmp.encode_older_report(self._address, group, version)
            elif version == 2:
                yield igmp.encode_v2_leave(self._address, group)
