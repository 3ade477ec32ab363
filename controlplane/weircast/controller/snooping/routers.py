"""Which ports of a bridge lead to multicast routers (RFC 4541, section 2.1.1)."""

import math
from collections.abc import Container

from weircast.packets import igmp

_HELLO_HOLD_S = 210.0
"""Twice what PIM's neighbours give each other, and more than any advertisement's interval."""


class Routers:
    """A router needs every report, and every group that it might be asked for elsewhere."""

    def __init__(self, address: int) -> None:
        self._address = address
        self._until: dict[int, float] = {}

    @property
    def ports(self) -> frozenset[int]:
        return frozenset(self._until)

    def hear(
        self, port: int, mac: bytes, message: igmp.Query | igmp.Other, now: float, hold_s: float
    ) -> None:
        """`hold_s` is for how long the querier's queries count."""
        if isinstance(message, igmp.Other):
            until = now + _HELLO_HOLD_S if message.is_from_router else now
        elif 0 < message.sender < self._address:
            until = now + hold_s
        elif message.sender and mac != igmp.mac_of(message.sender):
            until = math.inf  # it loses the election, and may never be heard from again
        else:
            until = now  # a snooping switch, which will send this one all that it needs
        if until > self._until.get(port, now):
            self._until[port] = until

    def expire(self, kept: Container[int], now: float) -> None:
        self._until = {port: end for port, end in self._until.items() if end > now and port in kept}
