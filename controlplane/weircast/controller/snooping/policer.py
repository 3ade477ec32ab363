"""Divides what a port's sessions leave between its snooped groups and all the rest."""

import math
from collections.abc import Iterator, Mapping

from weircast.controller.shares import HUNGRY_MARGIN, MARGIN, fair_rate
from weircast.controller.snooping.restraint import MEMORY_S, Restraint
from weircast.dataplane.base import GroupLoad, Meter, Port, PortLoad
from weircast.packets.limits import MAX_FRAME_BYTES

_BUSY, _FULL = 0.8, 0.95
"""Parts of the shared queue's room. Groups are measured from the first, and the second is full."""
_DRAIN_S = 0.5
_GROUPS_PER_WEIGHT = 2
"""Each group weighs as much as all unicast, but unicast keeps a third however many there are."""
_LEAST_PART = 0.01
"""A group that sends less of the room than this does not count as one of many."""
_BUCKET_PART = 0.25
"""Of the queue's limit."""


class Policer:
    """A group is metered once it is a whole queue ahead of its share, until it has made that up.

    So nothing is metered while the port has room, and a burst of video passes whole.
    """

    def __init__(self) -> None:
        self.restraints: dict[int, Restraint] = {}
        self._load: PortLoad | None = None
        self._loads: Mapping[tuple[int, int], GroupLoad] = {}
        self._ahead_bytes: dict[int, float] = {}
        self._measured_at = self._elapsed_s = 0.0
        self._room_bps = self._sent_bps = self._queued_bps = self._depth_bits = 0.0
        self._is_backed_up = False

    def measure(self, load: PortLoad, rate_bps: float, least_part: float, now: float) -> bool:
        """`least_part` is what the sessions must leave. Returns whether to measure the groups."""
        before, self._elapsed_s = self._load, now - self._measured_at
        self._load, self._measured_at = load, now
        if before and load.sent_bytes >= before.sent_bytes:
            per_byte = 8 / self._elapsed_s
            self._sent_bps = per_byte * (load.shared.sent_bytes - before.shared.sent_bytes)
            self._queued_bps = per_byte * (load.shared.depth_bytes - before.shared.depth_bytes)
            others_bps = per_byte * (load.sent_bytes - before.sent_bytes) - self._sent_bps
            self._room_bps = max(rate_bps - others_bps, least_part * rate_bps)
            self._depth_bits = 8 * load.shared.depth_bytes
            depths = load.shared.depth_bytes, before.shared.depth_bytes
            self._is_backed_up = min(depths) > MAX_FRAME_BYTES
            if self.restraints or self._sent_bps >= _BUSY * self._room_bps:
                return True
        self._loads, self._ahead_bytes = {}, {}
        return False

    def follow(
        self, loads: Mapping[tuple[int, int], GroupLoad], port: Port, now: float
    ) -> Iterator[str]:
        """`loads` is by group and slot. Yields what to tell the user."""
        before, self._loads = self._loads, loads
        growths = {
            group: _growth(before[group, slot], load)
            for (group, slot), load in loads.items()
            if (group, slot) in before
        }
        offered = {g: 8 * each.offered_bytes / self._elapsed_s for g, each in growths.items()}
        share_bps = self._share_bps(offered)
        were_ahead, self._ahead_bytes = self._ahead_bytes, {}
        for group, rate_bps in offered.items():
            ahead = were_ahead.get(group, 0.0) + (rate_bps - share_bps) * self._elapsed_s / 8
            self._ahead_bytes[group] = min(max(0.0, ahead), port.queue_bytes)
            if ahead >= port.queue_bytes:
                self.restraints.setdefault(group, Restraint(group, now))
        for group, restraint in list(self.restraints.items()):
            restraint.observe(offered.get(group, 0.0), growths.get(group, GroupLoad(0, 0, 0, 0)))
            own_bps = self._share_bps(offered, group) if restraint.is_cut else share_bps
            least_bytes = 1 if restraint.limit_bps < math.inf else port.queue_bytes
            is_ahead = self._ahead_bytes.get(group, 0.0) >= least_bytes
            if news := restraint.follow(own_bps, is_ahead, now, self._elapsed_s):
                yield news
            if now > restraint.held_at + MEMORY_S:
                del self.restraints[group]

    def meters(self, port: Port) -> dict[int, Meter]:
        burst_bytes = max(2 * MAX_FRAME_BYTES, round(_BUCKET_PART * port.queue_bytes))
        return {
            group: Meter(each.limit_bps, 0 if each.is_cut else burst_bytes)
            for group, each in self.restraints.items()
            if each.limit_bps < math.inf
        }

    def _share_bps(self, offered: Mapping[int, float], returning: int | None = None) -> float:
        """The most that any one group may send."""
        held, room_bps = self.restraints, self._room_bps
        passed_bps = sum(min(o, held[g].limit_bps) if g in held else o for g, o in offered.items())
        demands = sorted(
            rate_bps
            for group, rate_bps in offered.items()
            if group == returning or not (group in held and held[group].is_cut)
        )
        # TCP cannot grow into room that it is not given, nor start while a flood fills the queue.
        is_hungry = self._is_backed_up and self._sent_bps >= _FULL * room_bps
        unicast_bps = max(0.0, self._sent_bps + self._queued_bps - passed_bps)
        wanted_bps = unicast_bps * (HUNGRY_MARGIN if is_hungry else MARGIN)
        if sum(demands) > room_bps:
            wanted_bps += self._depth_bits / _DRAIN_S
        crowd = sum(rate_bps > _LEAST_PART * room_bps for rate_bps in demands)
        unicast = wanted_bps, max(1.0, crowd / _GROUPS_PER_WEIGHT)
        return fair_rate(room_bps, 1.0, [unicast, *((rate_bps, 1.0) for rate_bps in demands[:-1])])


def _growth(before: GroupLoad, after: GroupLoad) -> GroupLoad:
    """A data plane that has started again counts from zero."""
    return after._replace(
        offered_bytes=max(0, after.offered_bytes - before.offered_bytes),
        dropped=max(0, after.dropped - before.dropped),
    )
