"""The throughput attenuation factor (section 2.1), and the paper's four tests on it."""

import math
from collections import deque
from typing import NamedTuple

from weircast.schemes.gmcc.params import GmccParams


class Estimate(NamedTuple):
    mean: float = 0.0
    deviation: float = 0.0


class Window:
    """The latest samples of one quantity."""

    def __init__(self) -> None:
        self.estimate = Estimate()
        self._values: deque[float] = deque()

    def __len__(self) -> int:
        return len(self._values)

    @property
    def harmonic_mean(self) -> float:
        return len(self._values) / sum(1 / each for each in self._values)

    def add(self, value: float, keep: int) -> None:
        values = self._values
        values.append(value)
        while len(values) > keep:
            values.popleft()
        mean = sum(values) / len(values)
        squares = sum((each - mean) ** 2 for each in values)
        self.estimate = Estimate(mean, math.sqrt(squares / max(1, len(values) - 1)))


class Attenuation:
    """How congested one receiver is in one layer."""

    def __init__(self, now: float) -> None:
        self.tafs = Window()
        self._itafs = Window()
        self._cors = Window()
        self._congested_at = now

    def add(self, itaf: float, at: float, packet_gap_s: float, params: GmccParams) -> None:
        """Count a congestion epoch."""
        keep, cors = params.samples, self._cors
        self._itafs.add(itaf, keep)
        cors.add(self._cor(at, packet_gap_s), keep)
        cor = cors.harmonic_mean if params.cor_mean == "harmonic" else cors.estimate.mean
        self.tafs.add(self._itafs.estimate.mean * cor, keep)
        self._congested_at = at

    def hypothetical(self, now: float, packet_gap_s: float) -> Estimate:
        """The TAF if congestion struck now (section 2.4, type 2). Nothing is kept."""
        itaf = self._itafs.estimate.mean if self._itafs else 1.0
        return Estimate(itaf * self._cor(now, packet_gap_s), self.tafs.estimate.deviation)

    def _cor(self, at: float, packet_gap_s: float) -> float:
        # Packets that arrive in one burst can carry the same time.
        return 1 / max(at - self._congested_at, packet_gap_s)


def _error(a: Estimate, b: Estimate, samples: int, bias: float = 1.0) -> float:
    return math.hypot(a.deviation, bias * b.deviation) / math.sqrt(samples)


def _exceeds(a: Estimate, b: Estimate, bias: float, confidence: float, samples: int) -> bool:
    return a.mean > bias * b.mean + confidence * _error(a, b, samples, bias)


def displaces(rival: Estimate, cr: Estimate, params: GmccParams) -> bool:
    return _exceeds(rival, cr, params.alpha1, params.alpha2, params.samples)  # (1)


def has_room(own: Estimate, cr: Estimate, params: GmccParams) -> bool:
    return _exceeds(cr, own, params.beta1, params.beta2, params.samples)  # (2)


def unmoved_by_shifting(plain: Estimate, shifted: Estimate, params: GmccParams) -> bool:
    margin = params.gamma * _error(plain, shifted, params.samples)
    return abs(shifted.mean - plain.mean) <= margin  # (3)


def may_become_cr(own: Estimate, cr: Estimate, params: GmccParams) -> bool:
    return _exceeds(own, cr, 1.0, params.omega, params.samples)  # (4)
