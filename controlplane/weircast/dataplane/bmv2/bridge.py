"""The bridge's ports and the snooped groups, as entries of the P4 program's tables."""

from collections.abc import Collection, Hashable

from weircast.dataplane import encoding
from weircast.dataplane.base import OTHER_GROUPS, Group
from weircast.dataplane.bmv2.entries import Entries
from weircast.packets import probes
from weircast.packets.limits import MAX_PORTS

_EVERY_GROUP = 0xE000_0000, 4
_GENERATIONS = 256


def _group_match(address: int) -> dict[str, Hashable]:
    return {"group": _EVERY_GROUP if address == OTHER_GROUPS else (address, 32)}


class BridgeTables:
    def __init__(self, address: int, time_scale: float, entries: Entries) -> None:
        self._address = address
        self._scale = time_scale
        self._entries = entries
        self._ports: frozenset[int] = frozenset()
        self._wanted: frozenset[int] | None = None
        self._open: frozenset[int] = frozenset()
        self._generation = 0
        self._groups: dict[int, Group] = {}

    def set_ports(self, ports: Collection[int]) -> None:
        self._ports = frozenset(ports)
        self.set_open(self._wanted)

    def set_open(self, open_ports: frozenset[int] | None) -> None:
        self._wanted, before = open_ports, self._open
        self._open = self._ports.intersection(open_ports or ())
        # A station that was learned at a port must not draw frames there once it is blocked.
        self._generation += bool(before - self._open)
        self._write()

    def forget_stations(self) -> None:
        self._generation += 1
        self._write()

    def set_group(self, group: Group) -> None:
        before, self._groups[group.address] = self._groups.get(group.address, group), group
        self._remove_meters(group.slot, before.meters.keys() - group.meters.keys())
        for port, meter in group.meters.items():
            self._entries.put(
                "group_meters",
                {"slot": group.slot, "port": port},
                "set_group_meter",
                rate=encoding.bucket_rate(meter.rate_bps / self._scale / 8),
                burst=meter.burst_bytes << 24,
            )
        self._entries.put(
            "groups",
            _group_match(group.address),
            "set_group",
            slot=group.slot,
            vector=encoding.to_vector(group.ports),
            data_group=group.ports,
        )

    def remove_group(self, address: int) -> None:
        self._entries.remove("groups", _group_match(address))
        group = self._groups.pop(address)
        self._remove_meters(group.slot, group.meters)

    def _remove_meters(self, slot: int, ports: Collection[int]) -> None:
        for port in ports:
            self._entries.remove("group_meters", {"slot": slot, "port": port})

    def _write(self) -> None:
        entries, is_bridge = self._entries, self._wanted is not None
        for address in (0, self._address):
            to = {"destination": int.from_bytes(probes.destination(address))}
            if is_bridge:
                entries.put("probe_addresses", to, "take_probe")
            else:
                entries.remove("probe_addresses", to)
        for port in range(MAX_PORTS):
            match = {"port": port}
            if port in self._open:
                others, generation = self._open - {port}, self._generation % _GENERATIONS
                entries.put(
                    "bridge_ports", match, "set_bridging", flood_group=others, generation=generation
                )
            else:
                entries.remove("bridge_ports", match)
            if is_bridge and port in self._ports - self._open:
                entries.put("blocked_ports", match, "block")
            else:
                entries.remove("blocked_ports", match)
