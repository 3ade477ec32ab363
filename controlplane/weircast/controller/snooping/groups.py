"""The data plane's entry for each group: its slot, its ports and its meters."""

from collections.abc import Iterable, Mapping

from weircast.dataplane.base import OTHER_GROUPS, DataPlane, Group, Meter
from weircast.packets.limits import MAX_JOINED, MAX_SNOOPED

_MOST_SINGLED_OUT = MAX_SNOOPED - MAX_JOINED - 1


class Groups:
    """The caller commits."""

    def __init__(self, dataplane: DataPlane) -> None:
        self.entries: dict[int, Group] = {}
        self._dataplane = dataplane
        self._members: dict[int, frozenset[int]] = {}
        self._singled_out: dict[int, float] = {}
        """Groups with no member that are metered apart from the rest, each until a time."""
        self._meters: dict[int, Mapping[int, Meter]] = {}
        """By port, and then by group."""
        self._open: frozenset[int] = frozenset()
        self._wanting_all: frozenset[int] | None = None
        self._free_slots = list(reversed(range(MAX_SNOOPED)))

    def set_ports(self, open_ports: frozenset[int], wanting_all: frozenset[int] | None) -> None:
        """With None, a group that has no entry is not forwarded as multicast at all."""
        if (open_ports, wanting_all) != (self._open, self._wanting_all):
            self._open, self._wanting_all = open_ports, wanting_all
            self._write([OTHER_GROUPS, *self.entries])

    def set_members(self, group: int, ports: frozenset[int]) -> None:
        self._members[group] = ports
        if not ports:
            del self._members[group]
        self._write([group])

    def set_meters(self, port: int, meters: Mapping[int, Meter]) -> None:
        before, self._meters[port] = self._meters.get(port, {}), meters
        self._write(before.keys() | meters.keys())

    def single_out(self, group: int, until: float) -> None:
        has_room = group in self._singled_out or len(self._singled_out) < _MOST_SINGLED_OUT
        if has_room and group != OTHER_GROUPS and group not in self._members:
            self._singled_out[group] = until
            self._write([group])

    def expire(self, now: float) -> None:
        for group in [group for group, until in self._singled_out.items() if until <= now]:
            del self._singled_out[group]
            self._write([group])

    def _write(self, groups: Iterable[int]) -> None:
        for group in groups:
            before = self.entries.get(group)
            is_unjoined = group == OTHER_GROUPS or group in self._singled_out
            is_wanted = group in self._members or (is_unjoined and self._wanting_all is not None)
            if is_wanted and (before or self._free_slots):
                ports = self._open & self._members.get(group, frozenset()).union(
                    self._wanting_all or ()
                )
                meters = {p: own[group] for p, own in self._meters.items() if group in own}
                entry = Group(
                    group, before.slot if before else self._free_slots.pop(), ports, meters
                )
                if entry != before:
                    self.entries[group] = entry
                    self._dataplane.set_group(entry)
            elif before:
                self._free_slots.append(self.entries.pop(group).slot)
                self._dataplane.remove_group(group)
