"""How well links kept to their delays."""

from typing import NamedTuple


class Lateness(NamedTuple):
    frames: int = 0
    """Those that were timed."""
    late_frames: int = 0
    worst_s: float = 0.0
    """The most by which a late frame exceeded its link's delay, in the wall's time."""
