"""Arithmetic on the packets' counters and times, which wrap at 32 bits."""

from weircast.packets.wire import U32


def timestamp_us(now: float) -> int:
    return int(now * 1e6) & U32


def elapsed_s(since_us: int, now: float) -> float:
    """Time since a wrapping timestamp; negative if it lies ahead."""
    return (((int(now * 1e6) - since_us + 0x8000_0000) & U32) - 0x8000_0000) / 1e6


def distance(earlier: int, later: int) -> int:
    """How far one wrapping 32-bit counter is ahead of another; negative if behind."""
    return ((later - earlier + 0x8000_0000) & U32) - 0x8000_0000
