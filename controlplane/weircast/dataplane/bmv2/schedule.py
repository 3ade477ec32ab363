"""Makes a bmv2 queue follow a changing rate as closely as it can.

bmv2 fixes a packet's departure when the packet arrives, so a new rate reaches only later packets.
"""

_CATCH_UP_WRITES = 3
_MOST_CORRECTION = 1.5
_MOST_STRETCH = 3
"""A falling rate stops where each second of arrivals would book this many seconds of departures.

A rate near zero would otherwise block the port long after it had risen again.
"""


class Schedule:
    """Tracks when the queue will be empty, and when it would be if rates acted at once."""

    def __init__(self) -> None:
        self.written = 0
        """The packets a second that bmv2 was last given."""
        self._wanted = 0.0
        self._at = 0.0
        self._booked_s = 0.0
        self._ideal_s = 0.0

    def update(self, wanted: float, arrivals: int, limit: int, now: float) -> int:
        """The rate to write for `wanted` packets a second, after `arrivals` since the last call."""
        elapsed_s, floor, rate = now - self._at, 0.0, wanted
        if self.written:
            full_s = limit / self._wanted
            ideal_s = self._ideal_s + arrivals / self._wanted - elapsed_s
            admitted = arrivals - max(0.0, ideal_s - full_s) * self._wanted
            self._booked_s = max(0.0, self._booked_s + admitted / self.written - elapsed_s)
            self._ideal_s = min(full_s, max(0.0, ideal_s)) * self._wanted / wanted
            floor = min(self.written, arrivals / max(elapsed_s, 1e-3) / _MOST_STRETCH)
            # The next few arrivals are spaced so as to bring the two together.
            excess_s = self._booked_s - self._ideal_s
            gap_s = 1 / wanted - excess_s / (_CATCH_UP_WRITES * max(1, arrivals))
            gap_s = min(max(gap_s, 1 / (wanted * _MOST_CORRECTION)), _MOST_CORRECTION / wanted)
            rate = 1 / gap_s
        self._wanted, self._at = wanted, now
        self.written = max(1, round(max(rate, floor)))  # zero would mean no limit
        return self.written
