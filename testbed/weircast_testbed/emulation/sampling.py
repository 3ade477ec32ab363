"""Samples every queue that traffic crosses, for its mean and its peak."""

import asyncio
import time
from collections.abc import Callable, Sequence
from itertools import cycle
from random import Random

from weircast.dataplane.base import PortLoad
from weircast.runtime.clock import Clock
from weircast_testbed.network import HopCounters
from weircast_testbed.scenario.links import Hop

_SHORTEST_SWEEP_S = 0.01
_BUSY_PART = 0.05
"""The most of the event loop's time that sampling takes."""
_HOPS_PER_TURN = 4


class QueueSampler:
    def __init__(self, clock: Clock, load: Callable[[Hop], PortLoad], busy: Sequence[Hop]) -> None:
        self._clock = clock
        self._load = load
        self._busy = busy
        self._next = cycle(busy)
        self._last: dict[Hop, tuple[float, int]] = {}
        self._counters: dict[Hop, HopCounters] = {}
        self._random = Random(0)

    def start(self) -> None:
        began = time.monotonic()
        for _ in range(min(_HOPS_PER_TURN, len(self._busy))):
            self._sample(next(self._next))
        turns = max(1, len(self._busy) / _HOPS_PER_TURN)
        pause_s = max(_SHORTEST_SWEEP_S / turns, min(0.002, time.monotonic() - began) / _BUSY_PART)
        # Uneven pauses, or samples could fall in step with evenly paced packets.
        asyncio.get_running_loop().call_later(pause_s * self._random.uniform(0.5, 1.5), self.start)

    def read(self, hop: Hop) -> HopCounters:
        counters = self._sample(hop)
        self._counters[hop] = counters._replace(queue_peak_bytes=self._last[hop][1])
        return counters

    def _sample(self, hop: Hop) -> HopCounters:
        load, now = self._load(hop), self._clock.now()
        then, depth_then = self._last.get(hop, (now, 0))
        _, byte_seconds, peak_bytes = self._counters.get(hop, (0, 0.0, 0))
        self._last[hop] = now, load.depth_bytes
        self._counters[hop] = HopCounters(
            load.sent_bytes,
            byte_seconds + (now - then) * (load.depth_bytes + depth_then) / 2,
            max(peak_bytes, load.depth_bytes),
        )
        return self._counters[hop]
