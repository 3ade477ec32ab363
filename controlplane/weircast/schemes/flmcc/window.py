"""A congestion window, kept at the receiver (sections 1.3.1 and 1.3.3)."""

import math
from collections import deque
from enum import Enum, auto
from functools import cache
from operator import mul

from weircast.schemes.flmcc.params import FlmccParams

HEADROOM = 2
"""A window stops growing at this many times the size that justifies the next join."""
MIN_LIMIT_PACKETS = 8
"""On a short path that size is so small that every loss would be a timeout."""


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

    def is_paused(self, now: float) -> bool:
        return now < self._resume_at

    def count_packets(self, packets: int, rtt_s: float) -> None:
        """These came in order, outside a pause."""
        if self.state is State.FAST_RECOVERY:
            self.state = State.CONGESTION_AVOIDANCE
        elif self.state is State.TIMEOUT:
            self.state = State.SLOW_START
        for _ in range(packets):
            self._in_round += 1
            if self._in_round >= self.cwnd:
                self._end_round(rtt_s)

    def on_loss(self, past: int, rtt_s: float, now: float) -> None:
        """`past` is how far beyond the gap the third packet lay, or zero for a mark."""
        # A sender would have stopped cwnd - 1 packets after the gap, short of the third.
        self._back_off(State.TIMEOUT if past >= self.cwnd else State.FAST_RECOVERY, rtt_s, now)

    def on_silence(self, rtt_s: float, now: float) -> None:
        self._back_off(State.TIMEOUT, rtt_s, now)

    def restart_at(self, rate_bps: float, rtt_s: float, resume_at: float) -> None:
        """Go on in congestion avoidance, from the size that gives this rate."""
        self.cwnd = max(1, rate_bps * rtt_s / (8 * self.params.packet_size))
        self.state, self._in_round, self._resume_at = State.FAST_RECOVERY, 0, resume_at

    def stretch(self, factor: float) -> None:
        """Keep the same rate over a round trip that is this many times as long."""
        self.cwnd, self.ssthresh = max(1, factor * self.cwnd), max(2, factor * self.ssthresh)

    def rate_bps(self, rtt_s: float) -> float:
        return self.cwnd * self.params.packet_size * 8 / rtt_s  # (3)

    def limit_for(self, join_above_bps: float, rtt_s: float) -> None:
        needed = join_above_bps * rtt_s / (8 * self.params.packet_size)
        self.limit = max(MIN_LIMIT_PACKETS, HEADROOM * needed)

    def _end_round(self, rtt_s: float) -> None:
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
        self._sample(rtt_s)

    def _sample(self, rtt_s: float) -> None:
        self._recent_bps.appendleft(self.rate_bps(rtt_s))
        while len(self._recent_bps) > self.params.history:
            self._recent_bps.pop()
        self.samples += 1
