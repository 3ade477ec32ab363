"""Finds loops among bridges, and blocks one port of each.

Every port sends probes, which only switches of a lower rank pass on. So of the switches on a loop,
only the highest hears its own come back, and it alone blocks. No switch depends on a higher one,
so they settle from the lowest up, and what they leave open is a spanning tree.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from itertools import count
from random import Random

from weircast.packets import probes
from weircast.packets.probes import Probe, Purpose
from weircast.packets.wire import U32, WireError

INTERVAL_S = 0.2
"""Between turns. Waits are counted in turns, so that a stalled controller concludes nothing."""
_TRIAL_TURNS = 4
"""Long enough for a higher switch's probes to cross a port before anything else does."""
_QUIET_TURNS = 7
_NOTICES = 3
_MEMORY_TURNS = 10


class _State(Enum):
    TRIED = auto()
    OPEN = auto()
    BLOCKED = auto()


@dataclass
class _Port:
    name: str
    token: int
    state: _State
    turns: int = 0
    """Since it came up or, if it is blocked, since its loop was last seen."""
    was_blocked: bool = False


class Loops:
    def __init__(
        self,
        address: int,
        random: Random,
        send: Callable[[int, bytes], None],
        say: Callable[[str], None],
    ) -> None:
        self.stations_moved = False
        """Set when what a bridge has learned may be wrong. The caller clears it."""
        self._rank = address, random.getrandbits(32)
        self._random = random
        self._send = send
        self._say = say
        self._ports: dict[int, _Port] = {}
        self._serials = count()
        self._turns = self._notices = 0
        self._relayed: set[tuple[int, ...]] = set()
        self._relayed_before: set[tuple[int, ...]] = set()

    @property
    def open_ports(self) -> frozenset[int]:
        return self._in(_State.OPEN)

    @property
    def blocked_ports(self) -> frozenset[int]:
        return self._in(_State.BLOCKED)

    @property
    def is_settled(self) -> bool:
        return not self._in(_State.TRIED)

    def set_ports(self, names: Mapping[int, str], trusted: Collection[int] = ()) -> None:
        """Those whose links are up. Any that is new is tried first, unless it is `trusted`."""
        before, self._ports = self._ports, {}
        for number, name in names.items():
            if number in before and before[number].name == name:
                self._ports[number] = before[number]
            else:
                state = _State.OPEN if number in trusted else _State.TRIED
                self._ports[number] = _Port(name, self._random.getrandbits(64), state)

    def take_turn(self) -> None:
        self._turns += 1
        if self._turns % _MEMORY_TURNS == 0:
            self._relayed_before, self._relayed = self._relayed, set()
        for number, port in self._ports.items():
            self._age(port)
            self._probe(number, Purpose.SEARCH)
            if port.state is _State.BLOCKED:
                self._probe(number, Purpose.ECHO)
            elif self._notices:
                self._probe(number, Purpose.CHANGE)
        self._notices = max(0, self._notices - 1)

    def hear(self, number: int, frame: bytes) -> None:
        try:
            probe = probes.decode(frame)
        except WireError:
            return
        if (port := self._ports.get(number)) is None:
            return
        rank = probe.address, probe.run
        if rank == self._rank:
            left_by = next((p for p in self._ports.values() if p.token == probe.token), None)
            if left_by and probe.purpose is not Purpose.CHANGE:
                self._on_loop(left_by, port, probe)
        elif port.state is not _State.BLOCKED:
            self.stations_moved |= probe.purpose is Purpose.CHANGE
            is_higher = probe.purpose is Purpose.SEARCH and rank > self._rank
            if is_higher or probe.purpose is Purpose.CHANGE:
                self._relay(number, probe)

    def _in(self, state: _State) -> frozenset[int]:
        return frozenset(number for number, port in self._ports.items() if port.state is state)

    def _age(self, port: _Port) -> None:
        port.turns += 1
        if port.state is _State.BLOCKED and port.turns > _QUIET_TURNS:
            port.state, port.turns = _State.TRIED, 0
        elif port.state is _State.TRIED and port.turns > _TRIAL_TURNS:
            port.state = _State.OPEN
            if port.was_blocked:
                port.was_blocked = False
                self._say(f"{port.name} is open again, since its loop is gone")
                self._announce_change()

    def _probe(self, number: int, purpose: Purpose) -> None:
        token, serial = self._ports[number].token, next(self._serials) & U32
        self._send(number, Probe(purpose, False, *self._rank, token, serial).encode())

    def _relay(self, came_by: int, probe: Probe) -> None:
        if (key := probe[2:]) not in self._relayed and key not in self._relayed_before:
            self._relayed.add(key)
            frame = probe._replace(is_relayed=True).encode()
            for number in sorted(self._ports.keys() - self.blocked_ports - {came_by}):
                self._send(number, frame)

    def _on_loop(self, left_by: _Port, came_by: _Port, probe: Probe) -> None:
        if left_by is came_by and probe.is_relayed:
            return  # a loop among lower switches, which they are about to break
        ends = [port for port in self._ports.values() if port is left_by or port is came_by]
        blocked = [port for port in ends if port.state is _State.BLOCKED]
        if len(blocked) == 1:
            blocked[0].turns = 0
        elif not blocked:
            # Where there is a choice, the port that already carries traffic stays.
            port = max(reversed(ends), key=lambda each: each.state is _State.TRIED)
            if port.state is _State.OPEN:
                self._announce_change()
            if not port.was_blocked:
                way = " and ".join(each.name for each in ends)
                where = f"between {way}" if len(ends) > 1 else f"behind {way}"
                self._say(f"warning: there is a loop {where}, so {port.name} is blocked")
            port.state, port.turns, port.was_blocked = _State.BLOCKED, 0, True

    def _announce_change(self) -> None:
        self._notices, self.stations_moved = _NOTICES, True
