"""Keeps watch on every port that snooped groups go to, and sets their meters."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping

from weircast.controller.shares import PortShares
from weircast.controller.snooping.groups import Groups
from weircast.controller.snooping.policer import Policer
from weircast.controller.snooping.restraint import MEMORY_S
from weircast.dataplane.base import OTHER_GROUPS, DataPlane, Port
from weircast.node import Reading

INTERVAL_S = 0.2


class Policing:
    def __init__(self, dataplane: DataPlane, groups: Groups, say: Callable[[str], None]) -> None:
        self._dataplane = dataplane
        self._groups = groups
        self._say = say
        self._policers: dict[int, Policer] = {}

    def take_turn(
        self, ports: Mapping[int, Port], shares: Mapping[int, PortShares], now: float
    ) -> None:
        at_port: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for entry in self._groups.entries.values():
            for port in entry.ports:
                at_port[port].append((entry.address, entry.slot))
        # A host that leaves and joins again does not end a cut.
        watched = at_port.keys() | {port for port, its in self._policers.items() if its.restraints}
        self._policers = {port: self._policers.get(port) or Policer() for port in sorted(watched)}
        for port, load in self._dataplane.loads(self._policers).items():
            its = shares[port]
            if self._policers[port].measure(load, its.rate_bps, its.shared_part, now):
                self._police(port, ports[port], at_port[port], now)

    def forget_all_but(self, ports: Mapping[int, Port]) -> None:
        for port in self._policers.keys() - ports.keys():
            del self._policers[port]
            self._groups.set_meters(port, {})

    def readings(self, ports: Mapping[int, Port]) -> Iterator[Reading]:
        for port, policer in self._policers.items():
            for restraint in policer.restraints.values():
                yield from restraint.readings(ports[port].interface)

    def _police(self, number: int, port: Port, places: list[tuple[int, int]], now: float) -> None:
        """`places` has each group, and its slot."""
        read = self._dataplane.group_loads([(slot, number) for _, slot in places])
        policer, loads = self._policers[number], dict(zip(places, read or (), strict=False))
        for news in policer.follow(loads, port, now):
            self._say(f"on {port.interface}, {news}")
        meters = policer.meters(port)
        self._groups.set_meters(number, meters)
        for (group, _), load in loads.items():
            if group in meters:
                # The latest of the other groups is likely the one that sends most.
                heavy = load.group if group == OTHER_GROUPS else group
                self._groups.single_out(heavy, now + MEMORY_S)
