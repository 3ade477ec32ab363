"""Reads every node for the API and the metrics, without holding up a control round."""

import asyncio
import math
import time
from typing import NamedTuple

from weircast.api.deployment import Deployment
from weircast.controller.controller import Controller
from weircast.node import Reading, Role

LEAST_INTERVAL_S = 0.05
_REST_PER_WORK = 20
"""Reading a switch blocks the loop, so sampling gets about a twentieth of its time at most."""
_LONGEST_REST_S = 5.0


class Sample(NamedTuple):
    node: str
    role: Role
    time_s: float
    readings: list[Reading]


class Sampler:
    """Readers share samples, so the nodes pay the same for many readers as for one."""

    def __init__(self, deployment: Deployment) -> None:
        self._deployment = deployment
        self._lock = asyncio.Lock()
        self._latest: list[Sample] = []
        self._taken_at = -math.inf
        self._rest_s = 0.0
        self._counters: dict[object, tuple[float, float]] = {}
        """Each one's last reading, and what is added to make up for its falls."""

    async def samples(self) -> list[Sample]:
        async with self._lock:
            age_s = time.monotonic() - self._taken_at
            if age_s >= LEAST_INTERVAL_S:
                await asyncio.sleep(max(0.0, self._rest_s - age_s))
                await self._take()
            return self._latest

    async def _take(self) -> None:
        samples, work_s = [], 0.0
        for place, node in enumerate(self._deployment.nodes):
            started = time.monotonic()
            readings = list(node.readings())
            if isinstance(node, Controller):
                readings += node.port_readings()
            readings = [self._never_falling(place, each) for each in readings]
            samples.append(Sample(node.name, node.role, self._deployment.now(), readings))
            work_s += time.monotonic() - started
            await asyncio.sleep(0)  # a round that is due waits for one node at most
        self._latest, self._taken_at = samples, time.monotonic()
        self._rest_s = min(_LONGEST_REST_S, _REST_PER_WORK * work_s)

    def _never_falling(self, place: int, reading: Reading) -> Reading:
        """A data plane, a port or a law that starts again counts from zero."""
        session, metric, value, port, group, _ = reading
        if isinstance(value, str) or not metric.endswith("_total"):
            return reading
        last, added = self._counters.get(key := (place, session, metric, port, group), (0, 0))
        added += max(0, last - value)
        self._counters[key] = value, added
        return reading._replace(value=value + added)
