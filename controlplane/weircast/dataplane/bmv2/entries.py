"""What the switch should hold, and the P4Runtime writes that bring it there."""

from collections.abc import Hashable, Mapping
from itertools import count
from typing import Any, NamedTuple, TypeVar

import finsy

from weircast.dataplane.bmv2.process import CPU_PORT

E = TypeVar("E")

_CPU_CLONE_SESSION = 1
_BATCH = 500


class _Entry(NamedTuple):
    action: str
    arguments: Mapping[str, Any]
    """A frozenset of ports stands for the multicast group that has them."""


_Key = tuple[str, tuple[tuple[str, Hashable], ...]]


class Entries:
    """Remembers everything, so that a switch that restarts can be filled again.

    A multicast group never changes. A tree points at another one, so that its vector and its
    replicas change in one step.
    """

    def __init__(self) -> None:
        self._wanted: dict[_Key, _Entry] = {}
        self._policers: dict[tuple[str, int], tuple[int, int]] = {}
        self._dirty: dict[_Key, None] = {}
        self._dirty_policers: set[tuple[str, int]] = set()
        self._installed: set[_Key] = set()
        self._groups: dict[frozenset[int], int] = {}
        self._groups_changed = False

    @property
    def has_changes(self) -> bool:
        return bool(self._dirty or self._dirty_policers)

    def put(self, table: str, match: Mapping[str, Hashable], action: str, **arguments: Any) -> None:
        key, entry = (table, tuple(match.items())), _Entry(action, arguments)
        if self._wanted.get(key) != entry:
            self._wanted[key] = entry
            self._dirty[key] = None

    def remove(self, table: str, match: Mapping[str, Hashable]) -> None:
        if self._wanted.pop(key := (table, tuple(match.items())), None):
            self._dirty[key] = None
            self._groups_changed = True

    def police(self, meter: str, index: int, per_s: int, burst: int) -> None:
        if self._policers.get((meter, index)) != (per_s, burst):
            self._policers[meter, index] = per_s, burst
            self._dirty_policers.add((meter, index))

    async def adopt(self, switch: finsy.Switch) -> None:
        """Take over whatever the switch holds, without a moment in which it holds nothing."""
        schema = switch.p4info

        def identity(entry: finsy.P4TableEntry) -> bytes:
            bare = finsy.P4TableEntry(entry.table_id, match=entry.match)
            return bare.encode(schema).SerializeToString()

        found = {identity(entry): entry for entry in await _read(switch, finsy.P4TableEntry())}
        self._installed = {key for key in self._wanted if found.pop(identity(_bare(key)), None)}
        self._groups = {
            frozenset(_port_of(replica) for replica in group.replicas): group.multicast_group_id
            for group in await _read(switch, finsy.P4MulticastGroupEntry())
        }
        self._dirty = dict.fromkeys(self._wanted)
        self._dirty_policers = set(self._policers)
        self._groups_changed = True
        clone = finsy.P4CloneSessionEntry(_CPU_CLONE_SESSION, replicas=[CPU_PORT])
        if not await _read(switch, finsy.P4CloneSessionEntry()):
            await switch.insert([clone])
        await _write(switch, [-entry for entry in found.values()])

    async def flush(self, switch: finsy.Switch) -> None:
        dirty, self._dirty = self._dirty, {}
        updates: list[Any] = []
        for meter, index in self._dirty_policers:
            per_s, burst = self._policers[meter, index]
            config = finsy.P4MeterConfig(cir=per_s, cburst=burst, pir=per_s, pburst=burst)
            updates.append(~finsy.P4MeterEntry(meter, index=index, config=config))
        self._dirty_policers.clear()
        for key in (dirty.keys() - self._wanted.keys()) & self._installed:
            self._installed.remove(key)
            updates.append(-_bare(key))
        # Trees last, so that a new branch finds its meter in place.
        for key in sorted(filter(self._wanted.get, dirty), key=lambda key: key[0] == "trees"):
            action, arguments = self._wanted[key]
            values = {
                name: self._group_id(value, updates) if isinstance(value, frozenset) else value
                for name, value in arguments.items()
            }
            entry = _bare(key)
            entry.action = finsy.P4TableAction(action, **values)
            updates.append(~entry if key in self._installed else +entry)
            self._installed.add(key)
        if self._groups_changed:
            self._groups_changed = False
            arguments_in_use = (
                v for entry in self._wanted.values() for v in entry.arguments.values()
            )
            in_use = {value for value in arguments_in_use if isinstance(value, frozenset)}
            for ports in self._groups.keys() - in_use:
                updates.append(-finsy.P4MulticastGroupEntry(self._groups.pop(ports)))
        await _write(switch, updates)

    def _group_id(self, ports: frozenset[int], updates: list[Any]) -> int:
        self._groups_changed = True
        if ports and ports not in self._groups:
            taken = set(self._groups.values())
            self._groups[ports] = number = next(n for n in count(1) if n not in taken)
            updates.append(+finsy.P4MulticastGroupEntry(number, replicas=sorted(ports)))
        return self._groups.get(ports, 0)


def _bare(key: _Key) -> finsy.P4TableEntry:
    return finsy.P4TableEntry(key[0], match=finsy.P4TableMatch(dict(key[1])))


def _port_of(replica: Any) -> int:
    port: int = replica if isinstance(replica, int) else replica[0]
    return port


async def _read(switch: Any, pattern: E) -> list[E]:
    return [entity async for entity in switch.read(pattern)]


async def _write(switch: finsy.Switch, updates: list[Any]) -> None:
    for start in range(0, len(updates), _BATCH):
        await switch.write(updates[start : start + _BATCH])
