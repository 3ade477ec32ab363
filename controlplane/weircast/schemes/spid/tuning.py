"""Self-tuning: the quickest of the papers' gains that leave a margin wherever the queues are.

The measure is the lowest real part of the open loop's frequency response. While that is above -1,
Nyquist's curve cannot circle -1. A mean of such curves is another, so sources that each tune to
their own round trips, and divide a and c by their number, are stable together.
"""

from functools import lru_cache
from itertools import count, product

import numpy as np

from weircast.schemes.spid.gains import Gains, Loop, from_epsilon
from weircast.schemes.spid.stability import history_polynomial, schur_cohn

GAIN_MARGIN = 2.0
"""The loop stays stable with this many times the sources that it was tuned for."""

_BOLDEST = 0.5
_STEP = 0.8
_HISTORY_DECAY = 0.7
"""The most of a difference between two sources' rates that may outlast a round trip."""
_FREQUENCIES_PER_PERIOD = 4


class _Margin:
    def __init__(self, loop: Loop) -> None:
        longest = loop.tau + loop.lag_periods
        self._points = _FREQUENCIES_PER_PERIOD * (longest + 4)
        # Zero is the integrator's pole, so a point just beside it stands in.
        angles = np.pi * np.maximum(np.arange(self._points + 1), 1e-3) / self._points
        self._z = np.exp(1j * angles)
        lags = np.outer(np.arange(1, longest + 1), angles)
        self._cos, self._sin = np.cos(lags), np.sin(lags)
        self._farthest = [group.rtt_periods + loop.lag_periods - 1 for group in loop.groups]
        self._receivers = np.array([group.receivers for group in loop.groups])

    @np.errstate(divide="ignore", invalid="ignore")  # a root on the circle fails as NaN
    def holds(self, gains: Gains) -> bool:
        history = history_polynomial(gains)
        response = np.fft.rfft(history, 2 * self._points)
        undelayed = -(gains.a + gains.c * (1 - 1 / self._z)) / ((self._z - 1) * response)
        by_delay = self._cos * undelayed.real + self._sin * undelayed.imag
        # Each receiver may wait behind a queue anywhere on its path, or behind none.
        worst = np.minimum.accumulate(by_delay)[self._farthest].clip(max=0)
        if not (self._receivers @ worst).min() > -1 / GAIN_MARGIN:
            return False
        # Well inside the circle, so that no resonance is narrow enough to miss the frequencies.
        return schur_cohn([history], radius=_HISTORY_DECAY ** (1 / len(gains.b)))[0]


def self_tuned(loop: Loop, *, derivative: bool) -> Gains:
    """Sources multiply a and c in the loop, so dividing them restores the loop of one source."""
    gains = _for_one_source(loop._replace(sources=1), derivative)
    return gains._replace(a=gains.a / loop.sources, c=gains.c / loop.sources)


@lru_cache(maxsize=256)
def _for_one_source(loop: Loop, derivative: bool) -> Gains:
    def with_gain(gain: float, weight: float) -> Gains:
        """`gain` is -a N, the part of the error that one period removes."""
        return from_epsilon(loop, (1 - gain) / (loop.tau + 2 * weight), weight)

    margin = _Margin(loop)
    falling = (_BOLDEST * _STEP**step for step in count())
    gain = next(gain for gain in falling if margin.holds(with_gain(gain, 0)))
    if derivative:
        # SPID's c is too strong at any epsilon if tau is short or the farthest group is small.
        for halvings, steps in product(range(24), range(2)):
            if margin.holds(gains := with_gain(gain * _STEP**steps, 0.5**halvings)):
                return gains
    return with_gain(gain, 0)
