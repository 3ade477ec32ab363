"""What a figure should be, in a form that a measured mean can be judged by."""

import math
from typing import NamedTuple


class Goal(NamedTuple):
    text: str
    low: float = -math.inf
    high: float = math.inf
    of_simulation: bool = False
    """The bounds are parts of the simulation's mean."""

    def is_met(self, mean: float, simulated: float | None) -> bool:
        if self.of_simulation:
            return not simulated or self.low <= mean / simulated <= self.high
        return self.low <= mean <= self.high


NONE = Goal("")
"""For a figure that is only reported."""


def near(value: float, tolerance: float = 0.1) -> Goal:
    return Goal(f"{value:g} ± {tolerance:.0%}", value * (1 - tolerance), value * (1 + tolerance))


def exactly(value: float) -> Goal:
    return Goal(f"{value:g}", value, value)


def at_least(value: float, format: str = "g") -> Goal:
    return Goal(f"at least {value:{format}}", low=value)


def at_most(value: float) -> Goal:
    return Goal(f"at most {value:g}", high=value)


def between(low: float, high: float, format: str = "g") -> Goal:
    return Goal(f"{low:{format}} to {high:{format}}", low, high)


def as_simulated(tolerance: float) -> Goal:
    return Goal(f"sim ± {tolerance:.0%}", 1 - tolerance, 1 + tolerance, of_simulation=True)
