"""One layer's congestion window, kept at the receiver (sections 1.3.1 and 1.3.3)."""

import math
from collections import deque
from enum import Enum, auto
from functools import cache, partial
from operator import mul

from weircast.packets.wire import U32, distance
from weircast.schemes.flmcc.params import FlmccParams

LATER_PACKETS = 3
"""A gap with this many packets behind it is a loss."""


class State(Enum):
    SLOW_START = auto()
    CONGESTION_AVOIDANCE = auto()
    FAST_RECOVERY = auto()
    TIMEOUT = auto()


@cache
def weights(n: int) -> tuple[float, ...]:
    return tuple(1 if i <= n / 2 else 1 - (i - n / 2) / (n / 2 + 1) for i in range(1, n + 1))  # (4)


class Window:
    def __init__(self, params: FlmccParams) -> None:
        self.params = params
        self.state = State.SLOW_START
        self.cwnd = 1.0
        self.ssthresh = math.inf
        self.limit = math.inf
        """The largest that `cwnd` may grow."""
        self.samples = 0
        """How many rounds have given a sample."""
        self._recent_bps: deque[float] = deque()
        self._in_round = 0
        self._resume_at = -math.inf
        self._next: int | None = None
        self._beyond_gap: set[int] = set()

    @property
    def estimate_bps(self) -> float:
        """E_Rate, or zero before the first sample."""
        used = weights(self.params.history)[: len(self._recent_bps)]
        return sum(map(mul, used, self._recent_bps)) / sum(used) if used else 0.0  # (4)

    def for_next_layer(self) -> "Window":
        """A window of one packet would undo every join, so a new layer starts where this one is."""
        window = Window(self.params)
        window.state, window.cwnd, window.ssthresh = self.state, self.cwnd, self.ssthresh
        window._recent_bps = self._recent_bps.copy()
        return window

    def on_packet(self, sequence: int, marked: bool, rtt_s: float, now: float) -> bool:
        """Returns whether the packet was news: neither a duplicate nor given up for lost."""
        expected = sequence if self._next is None else self._next
        if distance(expected, sequence) < 0 or sequence in self._beyond_gap:
            return False
        if now < self._resume_at:  # losses within a round trip are one event
            self._next = (sequence + 1) & U32
            return True
        if self.state is State.FAST_RECOVERY:
            self.state = State.CONGESTION_AVOIDANCE
        elif self.state is State.TIMEOUT:
            self.state = State.SLOW_START
        beyond = self._beyond_gap
        beyond.add(sequence)
        while expected in beyond and not marked:
            beyond.remove(expected)
            expected = (expected + 1) & U32
            self._count_packet(rtt_s)
        self._next = expected
        if marked or len(beyond) >= LATER_PACKETS:
            newest = max(beyond, key=partial(distance, expected))
            # A sender would have stopped cwnd - 1 packets after the gap, short of the third.
            stalled = not marked and distance(expected, newest) >= self.cwnd
            self._back_off(State.TIMEOUT if stalled else State.FAST_RECOVERY, rtt_s, now)
            self._next = (newest + 1) & U32
        return True

    def on_silence(self, rtt_s: float, now: float) -> None:
        self._back_off(State.TIMEOUT, rtt_s, now)

    def resynchronize(self) -> None:
        """Take the next packet to be in order, whatever its number."""
        self._next = None
        self._beyond_gap.clear()

    def _count_packet(self, rtt_s: float) -> None:
        self._in_round += 1
        if self._in_round < self.cwnd:
            return
        self._in_round = 0
        if self.state is State.CONGESTION_AVOIDANCE:
            self.cwnd = min(self.cwnd + self.params.alpha, self.limit)  # (1)
        else:
            self.cwnd = min(2 * self.cwnd, self.ssthresh, self.limit)
            if self.cwnd >= self.ssthresh:
                self.state = State.CONGESTION_AVOIDANCE
        self._sample(rtt_s)

    def _back_off(self, state: State, rtt_s: float, now: float) -> None:
        reduced = max(1, (1 - self.params.beta) * self.cwnd)  # (1)
        self.ssthresh = max(2, reduced)
        self.state, self.cwnd = state, 1 if state is State.TIMEOUT else reduced
        self._in_round, self._resume_at = 0, now + rtt_s
        self.resynchronize()
        self._sample(rtt_s)

    def _sample(self, rtt_s: float) -> None:
        self._recent_bps.appendleft(self.cwnd * self.params.packet_size * 8 / rtt_s)  # (3)
        while len(self._recent_bps) > self.params.history:
            self._recent_bps.pop()
        self.samples += 1
