"""Characteristic polynomials, and the two papers' tests of them.

A polynomial is its coefficients from the highest power of z down, and the first is 1.
"""

from collections.abc import Sequence
from decimal import Decimal, localcontext
from functools import lru_cache
from itertools import pairwise, zip_longest
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from weircast.schemes.spid.gains import Gains, Group, Loop

Floats = NDArray[np.float64]

STABLE_RADIUS = 1 - 1e-10
"""Just inside the unit circle, so that rounding cannot pass a pole that lies on it."""


class Case(NamedTuple):
    """One way in which the loop may close."""

    name: str
    polynomial: Floats


def characteristic(gains: Gains, queues: Sequence[Group], sources: int) -> Floats:
    """(8), where only `queues` move, and every source adds to them."""
    own = np.convolve(history_polynomial(gains), [1, -1])
    polynomial = np.zeros(max(len(own), *(queue.rtt_periods + 3 for queue in queues)))
    polynomial[: len(own)] = own
    for delay, receivers in queues:
        polynomial[delay + 1] -= sources * receivers * (gains.a + gains.c)
        polynomial[delay + 2] += sources * receivers * gains.c
    return np.trim_zeros(polynomial, "b")


def history_polynomial(gains: Gains) -> Floats:
    """1 - sum(b_j z^-j): all that is left of the loop where no queue answers."""
    return np.array([1.0, *(-b_j for b_j in gains.b)])


def cases(gains: Gains, loop: Loop) -> list[Case]:
    """The papers' model first, and then what a network does, whose empty queues stay empty."""

    def closed_by(name: str, *queues: Group) -> Case:
        return Case(name, characteristic(gains, queues, loop.sources))

    found = [closed_by("every queue moving", *loop.groups)]
    found += (
        closed_by(f"the group at {group.rtt_periods} T as the only bottleneck", group)
        for group in loop.groups
    )
    for delay in range(1, loop.tau + loop.lag_periods + 1):
        behind = sum(n for rtt, n in loop.groups if rtt + loop.lag_periods >= delay)
        found.append(closed_by(f"a shared bottleneck at {delay} T", Group(delay, behind)))
    # The difference between two sources' rates moves no queue, so it has these poles too.
    return [*found, Case("every queue empty", history_polynomial(gains))]


def poles(polynomial: Floats) -> NDArray[np.complex128]:
    return np.roots(polynomial).astype(np.complex128)


def largest_pole(polynomial: Floats) -> float:
    return float(np.abs(poles(polynomial)).max(initial=0))


def schur_cohn(polynomials: Sequence[Floats], radius: float = STABLE_RADIUS) -> list[bool]:
    """Rani's test, (10) and (11), of each polynomial."""
    rows = np.zeros((len(polynomials), max(map(len, polynomials))))
    for row, polynomial in zip(rows, polynomials, strict=True):
        row[: len(polynomial)] = polynomial
    rows /= radius ** np.arange(rows.shape[1])
    stable = np.ones(len(rows), dtype=bool)
    while rows.shape[1] > 1:
        stable &= np.abs(rows[:, -1]) < 1
        q = np.where(stable, rows[:, -1], 0)[:, None]
        rows = (rows[:, :-1] - q * rows[:, :0:-1]) / (1 - q * q)
    return [bool(verdict) for verdict in stable]


def routh_hurwitz(polynomial: Floats) -> bool:
    """Mahmoud's test: Routh's first column must be positive after z = (1 + w) / (1 - w)."""
    # The transform's binomials span a digit for every three degrees, and then cancel.
    with localcontext(prec=40 + len(polynomial)):
        radius = Decimal(STABLE_RADIUS)
        in_w = _bilinear([Decimal(float(p)) / radius**k for k, p in enumerate(polynomial)])
        upper, lower = in_w[0::2], in_w[1::2]
        while lower and upper[0] > 0 and lower[0] > 0:
            ratio = upper[0] / lower[0]
            pairs = zip_longest(upper[1:], lower[1:], fillvalue=Decimal(0))
            upper, lower = lower, [above - ratio * below for above, below in pairs]
        return not lower


def _bilinear(in_z: list[Decimal]) -> list[Decimal]:
    """(1 - w)^n p((1 + w) / (1 - w)) by Horner's rule, from the lowest power of w up."""
    in_w, falling = in_z[:1], [1]
    for coefficient in in_z[1:]:
        falling = [this - last for last, this in pairwise([0, *falling, 0])]
        risen = pairwise([Decimal(0), *in_w, Decimal(0)])
        in_w = [x + y + coefficient * f for (x, y), f in zip(risen, falling, strict=True)]
    return in_w


@lru_cache(maxsize=256)
def unstable_case(gains: Gains, loop: Loop) -> Case | None:
    every = cases(gains, loop)
    verdicts = schur_cohn([case.polynomial for case in every])
    return next((case for case, stable in zip(every, verdicts, strict=True) if not stable), None)
