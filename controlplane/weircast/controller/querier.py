"""Asks ports who wants what, unless another querier does (RFC 3376, sections 6.6.2 and 7)."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from weircast.controller.config import SwitchConfig
from weircast.packets.igmp import Query, encode_query

ROBUSTNESS = 3
"""How many times in a row an IGMP message must be lost to have any effect."""
_OLDER_ROBUSTNESS, _OLDER_INTERVAL_S = 2, 125
"""The defaults of versions 1 and 2, whose queries cannot state them."""
_ONE_LAN = -1


@dataclass
class _Link:
    other_until: float | None = None
    """Until when a querier with a lower address counts as present."""
    other_hold_s: float = 0.0


class Querier:
    """Each port has an election of its own, but a bridge's ports are one LAN."""

    def __init__(self, config: SwitchConfig, send: Callable[[int, bytes], None]) -> None:
        self.config = config
        self._send = send
        self._links: dict[int, _Link] = defaultdict(_Link)
        self._older_until: dict[tuple[int, int], float] = {}
        """By port and version: until when a querier of that version counts as present."""

    @property
    def response_s(self) -> float:
        return min(1.0, self.config.query_interval_s / 2)

    def hold_s(self, port: int) -> float:
        """How long a report holds."""
        link = self._link(port)
        own_s = ROBUSTNESS * self.config.query_interval_s + self.response_s
        return own_s if link.other_until is None else link.other_hold_s

    def version(self, port: int, now: float) -> int:
        """For reports. An older one than a port needs would keep that port's own hosts quiet."""
        return next((n for n in (1, 2) if self._older_until.get((port, n), now) > now), 3)

    def hear(self, port: int, query: Query, now: float) -> bool:
        """Returns whether reports must now hold for longer than they did."""
        link, before_s = self._link(port), self.hold_s(port)
        if query.version < 3:
            silence_s: float = _OLDER_ROBUSTNESS * _OLDER_INTERVAL_S
        else:
            interval_s = query.interval_s or self.config.query_interval_s
            silence_s = (query.robustness or ROBUSTNESS) * interval_s
        loses = query.sender > self.config.address
        if query.version < 3 and not query.group:
            # One that loses the election falls silent, and still needs reports that it can read.
            until = math.inf if loses else now + silence_s + query.response_s
            self._older_until[port, query.version] = until
        # A snooping switch may ask from address zero, which stands in no election (RFC 4541).
        if 0 < query.sender < self.config.address and not query.group:
            link.other_until = now + silence_s + query.response_s / 2
            link.other_hold_s = silence_s + query.response_s
        return self.hold_s(port) > before_s

    def ask_in_turn(self, ports: Iterable[int], now: float) -> list[int]:
        """The periodic query. Returns the ports whose other querier has just been given up."""
        others = {port: self._link(port).other_until for port in ports}
        regained = [port for port, until in others.items() if until is not None and until <= now]
        for port in regained:
            self._link(port).other_until = None
        for port in others:
            if self._link(port).other_until is None:
                self.ask(port, 0, self.response_s, now)
        return regained

    def ask(self, port: int, group: int, response_s: float, now: float) -> None:
        """Beside another querier this asks from address zero, and so leaves the election alone."""
        sender = self.config.address if self._link(port).other_until is None else 0
        lan = [each for each, _ in self._older_until] if self.config.bridge else [port]
        version = min((self.version(each, now) for each in lan), default=3)
        interval_s = math.ceil(self.config.query_interval_s)
        query = Query(group * (version > 1), response_s, sender, version, ROBUSTNESS, interval_s)
        self._send(port, encode_query(query))

    def forget_port(self, port: int) -> None:
        self._links.pop(port, None)
        for version in (1, 2):
            self._older_until.pop((port, version), None)

    def _link(self, port: int) -> _Link:
        return self._links[_ONE_LAN if self.config.bridge else port]
