"""What is done to one group at one port: a meter, and RFC 8084's circuit breaker."""

import math
from collections import Counter, deque
from collections.abc import Iterator
from ipaddress import IPv4Address

from weircast.config.units import format_rate, rounded
from weircast.dataplane.base import OTHER_GROUPS, GroupLoad
from weircast.node import Reading

FAR_ABOVE = 2.0
"""Times its share. Over half of such a stream is lost, so the rest is of little use to anyone."""
TRIP_S = 5.0
FIRST_CUT_S, LONGEST_CUT_S = 10.0, 60.0
MEMORY_S = 60.0
"""A group that is left alone for this long starts afresh."""
_WORTH_TELLING_S, _CALM_S = 0.5, 5.0
_SOURCES_SAMPLED = 25


class Restraint:
    def __init__(self, group: int, now: float) -> None:
        self.offered_bps = 0.0
        self.limit_bps = math.inf
        self.held_at = now
        self._group = "224.0.0.0/4" if group == OTHER_GROUPS else str(IPv4Address(group))
        self._sources: deque[int] = deque(maxlen=_SOURCES_SAMPLED)
        self._dropped = self._cuts = 0
        self._cut_until: float | None = None
        self._far_for_s = self._untold_s = 0.0
        self._is_told = False

    @property
    def is_cut(self) -> bool:
        return self._cut_until is not None

    def observe(self, offered_bps: float, growth: GroupLoad) -> None:
        self.offered_bps = offered_bps
        self._dropped += growth.dropped
        if offered_bps:
            self._sources.append(growth.source)

    def follow(self, share_bps: float, is_ahead: bool, now: float, elapsed_s: float) -> str:
        """`share_bps` is the most that the port has room for. Returns any news for the user."""
        if self._cut_until is not None:
            self.held_at = now
            if now < self._cut_until:
                return ""
            self._cut_until, self.limit_bps = None, share_bps
            return f"{self._name()} is let through again, within its share"
        if not is_ahead:
            self.limit_bps, self._far_for_s = math.inf, 0.0
            if now < self.held_at + _CALM_S:
                return ""
            was_told, self._is_told, self._untold_s = self._is_told, False, 0.0
            return f"{self._name()} is no longer metered" * was_told
        self.limit_bps, self.held_at = share_bps, now
        is_far = self.offered_bps > FAR_ABOVE * share_bps
        self._far_for_s = self._far_for_s + elapsed_s if is_far else 0.0
        self._untold_s += elapsed_s
        sends = f"{self._name()} sends {format_rate(rounded(self.offered_bps))}/s"
        share = f"its share of {format_rate(rounded(share_bps))}/s"
        if self._far_for_s >= TRIP_S:
            cut_s = min(LONGEST_CUT_S, FIRST_CUT_S * 2 ** min(self._cuts, 8))
            self._cut_until, self._far_for_s, self.limit_bps = now + cut_s, 0.0, 0.0
            self._cuts += 1
            return f"{sends}, far above {share}, and is cut off for {cut_s:g} s"
        if self._is_told or self._untold_s < _WORTH_TELLING_S or self.offered_bps <= share_bps:
            return ""
        self._is_told = True
        return f"{sends}, which congests the port, and is metered to {share}"

    def readings(self, interface: str) -> Iterator[Reading]:
        values = {
            "group_offered_bps": self.offered_bps,
            "group_meter_bps": self.limit_bps,
            "group_cut_off": int(self.is_cut),
            "group_cuts_total": self._cuts,
            "group_dropped_total": self._dropped,
        }
        place = interface, self._group, self._source()
        return (Reading("", *each, *place) for each in values.items() if each[1] < math.inf)

    def _source(self) -> str:
        """The one seen most often, since a group may have several."""
        return str(IPv4Address(Counter(self._sources).most_common(1)[0][0]))

    def _name(self) -> str:
        return f"{self._group} from {self._source()}"
