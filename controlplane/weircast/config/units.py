"""Quantities as people write them. Inside the program: bit/s, bytes and seconds."""

import math
import re
from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainSerializer, WithJsonSchema

_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*(\S.*)?", re.ASCII)
_AMOUNT = re.compile(
    r"(?P<prefix>[kmgt]i?|kilo|mega|giga)?(?P<base>bits?|bytes?|b)(?P<per>ps|/s|/sec|/second)?",
    re.IGNORECASE | re.ASCII,
)
_SEPARATED = re.compile(r"[+-]?[\d.]*\d[,_' ]\d")
_SECONDS = {
    name: Decimal(factor)
    for factor, names in {
        "1e-9": "ns nsec",
        "1e-6": "us µs μs usec usecs microsecond microseconds",
        "1e-3": "ms msec msecs millisecond milliseconds",
        "1": "s sec secs second seconds",
        "60": "min mins minute minutes",
        "3600": "h hr hour hours",
    }.items()
    for name in names.split()
}
_remembered = lru_cache(256)
"""The links of a large network have few different values."""


def _split(value: object, example: str) -> tuple[Decimal, str]:
    if isinstance(value, list | dict):
        raise ValueError(f"must be one value, such as {example}")
    text = " ".join(str(value).split())
    if _SEPARATED.match(text):
        raise ValueError(f"{text!r} is ambiguous: write a decimal point, and no separators")
    match = _QUANTITY.fullmatch(text)
    if not match or not math.isfinite(float(match[1])):
        raise ValueError(f"{text!r} is not a number with a unit, such as {example}")
    if not match[2]:
        raise ValueError(f"{text!r} has no unit; write it like {example}")
    return Decimal(match[1]), match[2].replace(" ", "")


def _bits(value: object, example: str, *, per_second: bool) -> Decimal:
    number, unit = _split(value, example)
    match = _AMOUNT.fullmatch(unit)
    if not match or (match["per"] and not per_second):
        raise ValueError(f"{value!r} has an unknown unit; write it like {example}")
    prefix, base, per = match["prefix"] or "", match["base"], match["per"] or ""
    if len(prefix) > 2:
        prefix = prefix[0].upper()
    in_bytes = base == "B" or base.lower().startswith("byte")
    # tc reads mbps as megabytes, most people as megabits, and "kb" of queue as either.
    unclear = base.lower() == "b" and (
        per.isupper() or (base == "b" and (not per or prefix == "m"))
    )
    if unclear or (per_second and in_bytes and not per):
        scale = prefix.replace("m", "M")
        bytes_unit = f"{scale}B/s" if per_second else f"{scale}B"
        raise ValueError(
            f"{value!r} is ambiguous: write {number}{scale}bit for bits "
            f"or {number}{bytes_unit} for bytes"
        )
    power = "kmgt".index(prefix[0].lower()) + 1 if prefix else 0
    factor: int = (1024 if len(prefix) == 2 else 1000) ** power
    return number * factor * (8 if in_bytes else 1)


def parse_rate(value: object) -> float:
    """Bit/s, from `10Mbit`, `10 Mb/s`, `10Mbps` or `1.25MB/s`."""
    return float(_bits(value, "10Mbit", per_second=True))


def parse_size(value: object) -> int:
    """Bytes, from `60kB`, `64KiB` or `300kbit`."""
    return round(_bits(value, "60kB", per_second=False) / 8)


def parse_duration(value: object) -> float:
    """Seconds, from `10ms` or `0.5 s`."""
    number, unit = _split(value, "10ms")
    if unit.lower() not in _SECONDS:
        raise ValueError(f"{value!r} has an unknown unit; use us, ms, s, min or h")
    return float(number * _SECONDS[unit.lower()])


def parse_fraction(value: object) -> float:
    """A fraction of one, from `0.1%`. A bare number could be either, unless it is zero."""
    if re.fullmatch(r"0(\.0*)?", str(value).strip()):
        return 0.0
    number, unit = _split(value, "0.1%")
    if unit != "%":
        raise ValueError(f"{value!r} has an unknown unit; write it like 0.1%")
    return float(number / 100)


def _exact(value: float, units: dict[str, str]) -> str:
    """Write a value so that it parses back to the same float."""
    number = Decimal(repr(value))
    fitting = (unit for unit, factor in units.items() if abs(number) >= Decimal(factor))
    unit = next(fitting, list(units)[-1])
    return f"{(number / Decimal(units[unit])).normalize():f}{unit}"


@_remembered
def format_rate(rate_bps: float) -> str:
    return _exact(rate_bps, {"Gbit": "1e9", "Mbit": "1e6", "kbit": "1e3", "bit": "1"})


@_remembered
def format_size(size_bytes: float) -> str:
    return _exact(size_bytes, {"GB": "1e9", "MB": "1e6", "kB": "1e3", "B": "1"})


@_remembered
def format_duration(seconds: float) -> str:
    return _exact(seconds, {"s": "1", "ms": "1e-3"})


@_remembered
def format_fraction(fraction: float) -> str:
    return _exact(fraction, {"%": "1e-2"})


def rounded(value: float, digits: int = 3) -> float:
    """Keep a few significant digits, for a value that people will read."""
    return float(f"{value:.{digits}g}")


def _checked(
    parse: Callable[[object], float], wanted: str, holds: Callable[[float], bool]
) -> BeforeValidator:
    def validate(value: object) -> float:
        parsed = parse(value)
        if not holds(parsed):
            raise ValueError(f"{value!r} must be {wanted}")
        return parsed

    return BeforeValidator(validate)


def _schema(example: str) -> WithJsonSchema:
    """For editors, which need catch only a missing unit."""
    pattern = r"^\s*\+?[\d.].*[A-Za-z%]\s*$"
    schema: dict[str, Any] = {"type": "string", "pattern": pattern, "examples": [example]}
    return WithJsonSchema({"anyOf": [schema, {"const": 0}]} if "%" in example else schema)


Rate = Annotated[
    float,
    _checked(parse_rate, "from 1kbit to 30Gbit", lambda rate: 1e3 <= rate <= 30e9),
    PlainSerializer(format_rate),
    _schema("10Mbit"),
]
Size = Annotated[
    int,
    _checked(parse_size, "above zero", lambda size: size > 0),
    PlainSerializer(format_size),
    _schema("60kB"),
]
Time = Annotated[
    float,
    _checked(parse_duration, "from zero to 1000h", lambda time: 0 <= time <= 3.6e6),
    PlainSerializer(format_duration),
    _schema("10ms"),
]
Duration = Annotated[
    float,
    _checked(parse_duration, "from 1us to 1000h", lambda time: 1e-6 <= time <= 3.6e6),
    PlainSerializer(format_duration),
    _schema("10ms"),
]
Fraction = Annotated[
    float,
    _checked(parse_fraction, "from 0% to 100%", lambda fraction: 0 <= fraction <= 1),
    PlainSerializer(format_fraction),
    _schema("0.1%"),
]
Number = Annotated[float, Field(allow_inf_nan=False)]
