"""Divides a port among its session queues and the queue that everything else shares."""

from collections.abc import Iterable, Mapping

from weircast.dataplane.base import PortLoad
from weircast.limits import MAX_FRAME_BYTES

SHARED_WEIGHT = 1.0
LEAST_CAPACITY_BPS = 1e3
_SMOOTHING = 0.5


def fair_rate(capacity: float, weight: float, others: Iterable[tuple[float, float]]) -> float:
    """The weighted max-min share of a claimant that would take all it can.

    `others` gives each rival's demand and weight.
    """
    rivals = sorted(others, key=lambda rival: rival[0] / rival[1])
    weights = weight + sum(rival_weight for _, rival_weight in rivals)
    for demand, rival_weight in rivals:
        if demand > capacity * rival_weight / weights:
            break
        capacity -= demand
        weights -= rival_weight
    return capacity * weight / weights


class PortShares:
    """A session may take its weighted share of a port, and whatever the others leave idle."""

    def __init__(self, rate_bps: float) -> None:
        self.rate_bps = rate_bps
        self.load: PortLoad | None = None
        self._measured_at = 0.0
        self._control_bps: float | None = None
        self._overflow_bps = 0.0
        self._shared_bps = 0.0
        self._queue_bps: dict[int, float] = {}

    def measure(self, load: PortLoad, now: float) -> None:
        before, elapsed_s = self.load, now - self._measured_at
        self.load, self._measured_at = load, now
        if before is None or elapsed_s <= 0 or load.sent_bytes < before.sent_bytes:
            return

        def rate(amount_bytes: float) -> float:
            return max(0.0, amount_bytes * 8 / elapsed_s)

        def smoothed(old_bps: float, new_bps: float) -> float:
            return old_bps + _SMOOTHING * (new_bps - old_bps)

        control_bps = rate(load.control_bytes - before.control_bytes)
        self._control_bps = smoothed(self._control_bps or control_bps, control_bps)
        # Session queues go first, so what the shared queue sent understates what it wants.
        shared_bytes = load.shared.sent_bytes - before.shared.sent_bytes + load.shared.depth_bytes
        self._shared_bps = smoothed(self._shared_bps, rate(shared_bytes))
        self._overflow_bps = rate(load.overflow_bytes - MAX_FRAME_BYTES) / 2
        self._queue_bps = {
            queue: smoothed(self._queue_bps.get(queue, 0), rate(now.sent_bytes - then.sent_bytes))
            for queue, now in load.queues.items()
            if (then := before.queues.get(queue))
        }

    def capacities(self, weights: Mapping[int, float], fcp_bps: float) -> dict[int, float]:
        """Each session queue's limit. `fcp_bps` stands in for control traffic not yet measured."""
        control_bps = self._control_bps or fcp_bps
        usable_bps = self.rate_bps - min(control_bps, 0.9 * self.rate_bps)
        usable_bps -= min(self._overflow_bps, usable_bps / 2)
        demands = {queue: (self._queue_bps.get(queue, 0), weights[queue]) for queue in weights}
        capacities = {}
        for queue, weight in weights.items():
            rivals = [demand for other, demand in demands.items() if other != queue]
            rivals.append((self._shared_bps, SHARED_WEIGHT))
            capacities[queue] = max(LEAST_CAPACITY_BPS, fair_rate(usable_bps, weight, rivals))
        return capacities
