"""A simulated switch's multicast that is no session's, as p4src/include/groups.p4 has it."""

from collections import defaultdict
from collections.abc import Sequence

from weircast.dataplane.base import OTHER_GROUPS, Drop, Group, GroupLoad, Meter
from weircast_testbed.simulation.frames import Frame
from weircast_testbed.simulation.port import SimulatedPort

_LAST_LINK_LOCAL = 0xE000_00FF


class _Branch:
    def __init__(self) -> None:
        self.load = GroupLoad(0, 0, 0, 0)
        self._debt_bytes = self._updated_at = 0.0

    def passes(self, frame: Frame, meter: Meter | None, now: float) -> bool:
        is_refused, size = False, int(frame.size)
        if meter:
            earned_bytes = (now - self._updated_at) * meter.rate_bps / 8
            debt_bytes = max(0.0, min(self._debt_bytes, meter.burst_bytes) - earned_bytes)
            is_refused = debt_bytes + size > meter.burst_bytes
            self._debt_bytes, self._updated_at = debt_bytes + size * (not is_refused), now
        counts = self.load.offered_bytes + size, self.load.dropped + is_refused
        self.load = GroupLoad(*counts, frame.source, frame.destination)
        return not is_refused


class SimulatedGroups:
    def __init__(self, ports: Sequence[SimulatedPort]) -> None:
        self.entries: dict[int, Group] = {}
        self._ports = ports
        self._branches: dict[tuple[int, int], _Branch] = defaultdict(_Branch)

    def loads(self, places: Sequence[tuple[int, int]]) -> list[GroupLoad]:
        return [self._branches[place].load for place in places]

    def forward(self, came_by: int, frame: Frame, now: float) -> Drop | None:
        """Returns why it was refused where it came in, if it was."""
        group = self.entries.get(frame.destination) or self.entries.get(OTHER_GROUPS)
        if group is None or frame.destination <= _LAST_LINK_LOCAL:
            return Drop.UNKNOWN_SESSION
        if not (ports := sorted(group.ports - {came_by})):
            return Drop.NO_BRANCH
        for port in ports:
            if self._branches[group.slot, port].passes(frame, group.meters.get(port), now):
                self._ports[port].send_by_dscp(frame)
            else:
                self._ports[port].drops[Drop.METER] += 1
        return None
