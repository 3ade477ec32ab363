"""What FLMCC adds to data packets, and its feedback. docs/schemes/flmcc.md has the layouts."""

import struct
from typing import NamedTuple, Self

from weircast.packets.wire import U32, WireError
from weircast.packets.wrapping import elapsed_s

ROUND_MASK = 0xFFFF
MIN_RTT_S = 1e-5
MAX_RTT_S = 30.0
"""A longer round trip is taken for a corrupt or forged timestamp."""

_CLOCK_SLACK_S = 0.001
"""Rounding and drift between two clocks can make a very short round trip negative."""

_EXTENSION = struct.Struct("!HBxIII")
_REPORT = struct.Struct("!HBxII")

EXTENSION_BYTES = _EXTENSION.size


class Extension(NamedTuple):
    round: int
    """The feedback round, which wraps."""
    layers: int
    """How many layers the source is sending."""
    max_rtt_us: int
    echo_to: int = 0
    """The address of the receiver whose report this answers, or zero."""
    echo_us: int = 0
    """That report's timestamp, plus the time that the source held it."""

    def encode(self) -> bytes:
        return _EXTENSION.pack(*self)

    @classmethod
    def decode(cls, raw: bytes) -> Self:
        if len(raw) != _EXTENSION.size:
            raise WireError(f"an FLMCC extension has {_EXTENSION.size} bytes, not {len(raw)}")
        extension = cls._make(_EXTENSION.unpack(raw))
        if not (extension.layers and 0 < extension.max_rtt_us <= MAX_RTT_S * 1e6):
            raise WireError("an FLMCC extension with no layers or an impossible round trip")
        return extension


class RttReport(NamedTuple):
    round: int
    has_rtt: bool
    """Whether the receiver has ever had a report answered."""
    sent_us: int
    echo_us: int
    """The latest data packet's timestamp, plus the time that the receiver held it."""

    def encode(self) -> bytes:
        return _REPORT.pack(*self)

    @classmethod
    def decode(cls, raw: bytes) -> Self:
        if len(raw) != _REPORT.size:
            raise WireError(f"an FLMCC report has {_REPORT.size} bytes, not {len(raw)}")
        round, flags, sent_us, echo_us = _REPORT.unpack(raw)
        return cls(round, bool(flags & 1), sent_us, echo_us)


def echoed_rtt_s(echo_us: int, now: float) -> float:
    """The round trip that an echo of one's own timestamp shows."""
    rtt_s = elapsed_s(echo_us, now)
    if not -_CLOCK_SLACK_S <= rtt_s <= MAX_RTT_S:
        raise WireError(f"an echo that gives a round trip of {rtt_s:g} s")
    return max(rtt_s, MIN_RTT_S)


def held_us(timestamp_us: int, held_s: float) -> int:
    """A peer's timestamp moved on by the time it waited here, so that the wait is not measured."""
    return (timestamp_us + int(held_s * 1e6)) & U32
