"""Samples every queue that traffic crosses, for its mean and its peak."""

import asyncio
import time
from collections.abc import Callable, Sequence
from itertools import cycle, islice
from random import Random

from weircast.dataplane.base import PortLoad
from weircast.runtime.clock import Clock
from weircast_testbed.hop_counters import HopCounters
from weircast_testbed.scenario.links import Hop

_SHORTEST_SWEEP_S = 0.01
_BUSY_PART = 0.05
"""The most of the event loop's time that sampling takes."""
_HOPS_PER_TURN = 4

_Loads = Callable[[Sequence[Hop]], Sequence[PortLoad]]


class QueueSampler:
    def __init__(self, clock: Clock, loads: _Loads, busy: Sequence[Hop]) -> None:
        self._clock = clock
        self._loads = loads
        self._busy = busy
        self._next = cycle(busy)
        self._last: dict[Hop, tuple[float, int]] = {}
        self._counters: dict[Hop, HopCounters] = {}
        self._random = Random(0)

    def start(self) -> None:
        began = time.monotonic()
        self._sample(list(islice(self._next, min(_HOPS_PER_TURN, len(self._busy)))))
        turns = max(1, len(self._busy) / _HOPS_PER_TURN)
        pause_s = max(_SHORTEST_SWEEP_S / turns, min(0.002, time.monotonic() - began) / _BUSY_PART)
        # Uneven pauses, or samples could fall in step with evenly paced packets.
        asyncio.get_running_loop().call_later(pause_s * self._random.uniform(0.5, 1.5), self.start)

    def read(self, hops: Sequence[Hop]) -> list[HopCounters]:
        self._sample(hops)
        read = [self._counters[hop] for hop in hops]
        for hop, counters in zip(hops, read, strict=True):
            self._counters[hop] = HopCounters(
                counters.sent_bytes, counters.queue_byte_seconds, self._last[hop][1]
            )
        return read

    def _sample(self, hops: Sequence[Hop]) -> None:
        loads, now = self._loads(hops), self._clock.now()
        for hop, load in zip(hops, loads, strict=True):
            depth = load.depth_bytes
            (then, depth_then), self._last[hop] = self._last.get(hop, (now, 0)), (now, depth)
            counters = self._counters.setdefault(hop, HopCounters(0, 0.0, 0))
            counters.sent_bytes = load.sent_bytes
            counters.queue_byte_seconds += (now - then) * (depth + depth_then) / 2
            counters.queue_peak_bytes = max(counters.queue_peak_bytes, depth)
