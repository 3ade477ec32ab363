"""Reads every node for the API and the metrics, without holding up a control round."""

import asyncio
import math
import time
from typing import NamedTuple

from weircast.api.deployment import Deployment
from weircast.controller.controller import Controller
from weircast.node import Reading, Role

LEAST_INTERVAL_S = 0.05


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

    async def samples(self) -> list[Sample]:
        async with self._lock:
            if time.monotonic() - self._taken_at >= LEAST_INTERVAL_S:
                self._latest = await self._take()
                self._taken_at = time.monotonic()
            return self._latest

    async def _take(self) -> list[Sample]:
        samples = []
        for node in self._deployment.nodes:
            readings = list(node.readings())
            if isinstance(node, Controller):
                readings += node.port_readings()
            samples.append(Sample(node.name, node.role, self._deployment.now(), readings))
            await asyncio.sleep(0)  # a round that is due waits for one node at most
        return samples
