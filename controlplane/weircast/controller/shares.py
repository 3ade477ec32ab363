"""Divides a port among its session queues and the queue that everything else shares."""

import math
from typing import Final

from weircast.dataplane.ahead import EXPEDITED_PART
from weircast.dataplane.base import PortLoad
from weircast.packets.limits import MAX_FRAME_BYTES

SHARED_WEIGHT: Final = 1.0
LEAST_CAPACITY_BPS: Final = 1e3

MARGIN: Final = 1.05
"""A rival is taken to want this much more than it sends, so that it does not queue."""
HUNGRY_MARGIN: Final = 2.5
"""The margin once the shared queue backs up. TCP cannot grow into room that it is not given."""
_AT_LIMIT: Final = 0.95
"""A session queue that sends this part of its limit is taken to want all it can get."""
_ROOM_TO_GROW: Final = 1.25
"""Any other borrows only up to this times what it sends, or several would borrow the same room."""
_HUNGER_FADES_S: Final = 1.0
_BACKED_UP_S: Final = 0.01
_OVERFLOW_PATIENCE: Final = 100
"""Overflow is repaid over this many times the wait in a long paced queue."""
_SLACK: Final = 0.005
"""Of a port. Room for control packets shrinks only by more, so that meters stay put."""


def _demand_by_weight(rival: tuple[float, float]) -> float:
    return rival[0] / rival[1]


def fair_rate(capacity: float, weight: float, others: list[tuple[float, float]]) -> float:
    """The weighted max-min share of a claimant that would take all it can.

    `others` gives each rival's demand and weight.
    """
    rivals = sorted(others, key=_demand_by_weight) if len(others) > 1 else others
    weights = weight + sum([rival_weight for _, rival_weight in rivals])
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
        self.shared_part = 1.0
        """Of the port: what is the shared queue's, however much the sessions want."""
        self._usable_part = 1.0
        self._measured_at = 0.0
        self._control_bps = 0.0
        self._overflow_bps = 0.0
        self._shared_bps = 0.0
        self._hungry_at = -math.inf
        self._queue_bps: dict[int, float] = {}
        """What each sent, or infinity if that was all it might."""
        self._limits_bps: dict[int, float] = {}

    def measure(self, load: PortLoad, now: float) -> None:
        before, elapsed_s = self.load, now - self._measured_at
        self.load, self._measured_at = load, now
        if before is None or elapsed_s <= 0 or load.sent_bytes < before.sent_bytes:
            return

        def rate(amount_bytes: float) -> float:
            return max(0.0, amount_bytes * 8 / elapsed_s)

        control_bps = rate(load.control_bytes - before.control_bytes)
        if not 0 <= self._control_bps - control_bps <= _SLACK * self.rate_bps:
            self._control_bps = control_bps
        # On bmv2 a new rate acts only once what is queued has left, so repay a long queue slowly.
        queued_s = 8 * sum(queue.depth_bytes for queue in load.queues.values()) / self.rate_bps
        overflow_bits = 8 * max(0, load.overflow_bytes - MAX_FRAME_BYTES)
        repay_s = 2 * elapsed_s + _OVERFLOW_PATIENCE * max(0.0, queued_s - elapsed_s)
        self._overflow_bps = overflow_bits / repay_s
        self._queue_bps = {}
        for queue in load.queues.keys() & before.queues.keys():
            sent_bps = rate(load.queues[queue].sent_bytes - before.queues[queue].sent_bytes)
            nearly_bps = _AT_LIMIT * self._limits_bps.get(queue, math.inf) - rate(MAX_FRAME_BYTES)
            self._queue_bps[queue] = math.inf if sent_bps > max(0, nearly_bps) else sent_bps
        # What the shared queue sent understates what it wants, if it was held back.
        sent_bps = rate(load.shared.sent_bytes - before.shared.sent_bytes)
        if 8 * (load.shared.depth_bytes - MAX_FRAME_BYTES) > sent_bps * _BACKED_UP_S:
            self._hungry_at = now
        hunger = math.exp((self._hungry_at - now) / _HUNGER_FADES_S)
        margin = MARGIN + hunger * (HUNGRY_MARGIN - MARGIN)
        self._shared_bps = margin * (sent_bps + rate(load.shared.depth_bytes))

    def capacities(self, weights: dict[int, float], fcp_bps: float) -> dict[int, float]:
        """Each session queue's limit. `fcp_bps` stands in for control traffic not yet measured."""
        control_bps = self._control_bps or fcp_bps
        usable_bps = self.rate_bps - min(control_bps, 0.9 * self.rate_bps)
        self._usable_part, all_weights = usable_bps / self.rate_bps, sum(weights.values())
        if not weights:
            self.shared_part = 1.0
            return {}
        self.shared_part = self._usable_part * SHARED_WEIGHT / (SHARED_WEIGHT + all_weights)
        usable_bps -= min(self._overflow_bps, usable_bps / 2)
        sent_bps = self._queue_bps
        shared = self._shared_bps, SHARED_WEIGHT
        self._limits_bps = {}
        unshared_bps = fair_rate(usable_bps, all_weights, [shared])
        for queue, weight in weights.items():
            rivals = [(MARGIN * sent_bps.get(q, 0.0), weights[q]) for q in weights if q != queue]
            left_bps = fair_rate(usable_bps, weight, [*rivals, shared]) if rivals else unshared_bps
            growing_bps = _ROOM_TO_GROW * sent_bps.get(queue, 0.0)
            useful_bps = max(unshared_bps * weight / all_weights, growing_bps)
            self._limits_bps[queue] = max(LEAST_CAPACITY_BPS, min(left_bps, useful_bps))
        return self._limits_bps

    def allowance(self, sessions_bps: float) -> float:
        """The part within which the shared queue goes first, if sessions may send this much.

        It needs that only to take back what it has lent. Otherwise sessions wait behind nobody.
        """
        is_lent = sessions_bps / self.rate_bps > self._usable_part - self.shared_part + _SLACK
        if not is_lent or self._shared_bps >= self.shared_part * self.rate_bps:
            return 0.0
        # Allowances are not held to the link's rate, so together they must fit in it.
        return round(min(self.shared_part, max(0.0, self._usable_part - EXPEDITED_PART)), 2)
