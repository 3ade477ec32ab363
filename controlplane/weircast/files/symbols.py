"""Puts symbols in payloads and takes them out, which is all the work that each packet needs."""

from collections.abc import Sequence
from typing import Final

HEADER_BYTES: Final = 10
_NUMBER_AT: Final = 8


def payloads_of(start: bytes, first: int, data: bytes, size: int) -> list[bytes]:
    """`start` is their header, up to the symbol's number."""
    payloads = []
    for index in range(len(data) // size):
        header = start + (first + index).to_bytes(2, "big")
        payloads.append(header + data[index * size : (index + 1) * size])
    return payloads


def fragments_of(start: bytes, first: int, data: bytes, size: int, count: int) -> list[bytes]:
    fragments, part = [], size // count
    for index in range(len(data) // part):
        header = start + (first + index // count).to_bytes(2, "big") + bytes([index % count])
        fragments.append(header + data[index * part : (index + 1) * part])
    return fragments


def run_at(payloads: Sequence[bytes], start: int) -> list[bytes]:
    """The symbols of one block that follow each other from there. Payloads must be of one size."""
    first: bytes = payloads[start]
    same, number = first[:_NUMBER_AT], first[_NUMBER_AT] << 8 | first[_NUMBER_AT + 1]
    symbols = []
    for index in range(start, len(payloads)):
        payload: bytes = payloads[index]
        if payload[_NUMBER_AT] << 8 | payload[_NUMBER_AT + 1] != number + index - start:
            break
        if not payload.startswith(same):
            break
        symbols.append(payload[HEADER_BYTES:])
    return symbols
