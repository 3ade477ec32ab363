"""The throughput attenuation factor (section 2.1), and the paper's four tests on it."""

import math
from collections import deque
from collections.abc import Sequence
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
        self.cr_epochs_since_own = 0
        self._itafs = Window()
        self._cors: list[float] = []
        self._congested_at = now

    def add(self, itaf: float, at: float, packet_gap_s: float, params: GmccParams) -> None:
        """Count a congestion epoch."""
        self._itafs.add(itaf, params.samples)
        self._cors = self._cors_with(at, packet_gap_s, params)
        self.tafs.add(self._itafs.estimate.mean * _mean_cor(self._cors, params), params.samples)
        self._congested_at, self.cr_epochs_since_own = at, 0

    def is_stale(self, params: GmccParams) -> bool:
        """Only losses renew the TAFs, so they outlast the congestion that they measured."""
        return params.is_revised and self.cr_epochs_since_own >= params.samples

    def hypothetical(self, now: float, packet_gap_s: float, params: GmccParams) -> Estimate:
        """The TAF if congestion struck now (section 2.4, type 2). Nothing is kept."""
        itaf = self._itafs.estimate.mean if self._itafs else 1.0
        cors = self._cors_with(now, packet_gap_s, params)
        cor = cors[-1]
        if params.is_revised:
            # One sample is huge just after any loss, and the mean stays high once losses stop.
            cor = min(cor, _mean_cor(cors, params))
        deviation = 0.0 if self.is_stale(params) else self.tafs.estimate.deviation
        return Estimate(itaf * cor, deviation)

    def _cors_with(self, at: float, packet_gap_s: float, params: GmccParams) -> list[float]:
        """The latest COR samples, given an epoch at this time."""
        # Packets that arrive in one burst can carry the same time.
        cor = 1 / max(at - self._congested_at, packet_gap_s)
        return [*self._cors, cor][-params.samples :]


def _mean_cor(cors: Sequence[float], params: GmccParams) -> float:
    if params.cor_mean == "harmonic":
        return len(cors) / sum(1 / each for each in cors)
    return sum(cors) / len(cors)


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
