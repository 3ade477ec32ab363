"""Measurements as people read them: three digits and a unit."""

from collections.abc import Mapping
from functools import lru_cache

from weircast.config.units import rounded

MISSING = "–"

RATE_UNITS = {"Gbit/s": 1e9, "Mbit/s": 1e6, "kbit/s": 1e3, "bit/s": 1.0}
SIZE_UNITS = {"GB": 1e9, "MB": 1e6, "kB": 1e3, "B": 1.0}
TIME_UNITS = {"s": 1.0, "ms": 1e-3}
PERCENT_UNITS = {"%": 1e-2}
PLAIN_UNITS = {"": 1.0}
COUNT_UNITS = {"thousands": 1e3, "": 1.0}

_remembered = lru_cache(256)
"""Receivers that share a path have the same figures."""


def fitting_unit(value: float, units: Mapping[str, float]) -> tuple[str, float]:
    """The largest unit of which the value has at least one, or else the smallest."""
    shown = abs(rounded(value))
    for unit in units.items():
        if shown >= unit[1]:
            break
    return unit


def quantity(value: float | None, units: Mapping[str, float]) -> str:
    if value is None:
        return MISSING
    unit, factor = fitting_unit(value, units)
    return f"{rounded(value / factor):g}{'' if unit == '%' else ' '}{unit}".strip()


@_remembered
def rate(rate_bps: float | None) -> str:
    return quantity(rate_bps, RATE_UNITS)


def size(size_bytes: float | None) -> str:
    return quantity(size_bytes, SIZE_UNITS)


@_remembered
def duration(seconds: float | None) -> str:
    return "0 s" if seconds == 0 else quantity(seconds, TIME_UNITS)


@_remembered
def percent(fraction: float | None) -> str:
    return quantity(fraction, PERCENT_UNITS)
