"""Quantiles of many durations, in bounded memory."""

import math
from typing import Final

_BINS_PER_E: Final = 100
_SHORTEST_S: Final = 1e-6


class Histogram:
    """Bins are 1% wide, so a quantile is within 0.5% of the true one."""

    def __init__(self) -> None:
        self._bins: dict[int, int] = {}

    def add(self, seconds: float, count: int = 1) -> None:
        ratio = seconds / _SHORTEST_S
        index = int(math.log(ratio) * _BINS_PER_E + 0.5) if ratio > 1 else 0
        self._bins[index] = self._bins.get(index, 0) + count

    def merge(self, other: "Histogram") -> None:
        for index, count in other._bins.items():
            self._bins[index] = self._bins.get(index, 0) + count

    def clear(self) -> None:
        self._bins.clear()

    def quantile(self, fraction: float) -> float | None:
        remaining = fraction * sum(self._bins.values())
        for index in sorted(self._bins):
            remaining -= self._bins[index]
            if remaining <= 0:
                return _SHORTEST_S * math.exp(index / _BINS_PER_E)
        return None
