"""A simulated queue, with the data planes' meter, drop-tail and gentle RED."""

import math
from random import Random
from typing import Final

from mypy_extensions import i64

from weircast.dataplane.base import Meter, Port
from weircast_testbed.simulation.fifo import Fifo
from weircast_testbed.simulation.wire import Wire


class RedState:
    """Floyd and Jacobson's RED, with the gentle ramp from max to twice max."""

    def __init__(self, port: Port, random: Random) -> None:
        assert port.red is not None
        self._min = port.red.min * port.queue_bytes
        self._max = port.red.max * port.queue_bytes
        self._probability = port.red.probability
        self._weight = 2.0**-port.red.weight_shift
        self._half_life_s = port.red.half_life_s(port.rate_bps)
        self._random = random
        self._average = 0.0
        self._since_signal = 0
        self._updated_at = 0.0
        """When the queue last held anything, or the average last halved."""

    def judge(self, depth_bytes: int, ect: bool, now: float) -> tuple[bool, bool]:
        """Whether to drop the packet, and whether to mark it."""
        if depth_bytes:
            self._updated_at = now
        elif (halvings := int((now - self._updated_at) / self._half_life_s)) > 0:
            self._average /= 1 << min(63, halvings)
            self._updated_at = now
        self._average = average = self._average + self._weight * (depth_bytes - self._average)
        if average <= self._min:
            self._since_signal = 0
            return False, False
        if average >= 2 * self._max:
            self._since_signal = 0
            return True, False
        if average < self._max:
            chance = self._probability * (average - self._min) / (self._max - self._min)
        else:
            chance = self._probability + (1 - self._probability) * (average / self._max - 1)
        if self._random.random() * (1 - self._since_signal * chance) >= chance:
            self._since_signal += 1
            return False, False
        self._since_signal = 0
        return not ect, ect


def red_of(port: Port, wire: Wire) -> RedState | None:
    return RedState(port, wire.random) if port.red else None


class Queue(Fifo):
    def __init__(self, limit_bytes: int, red: RedState | None, *, paced: bool = False) -> None:
        super().__init__()
        self.depth_bytes: i64 = 0
        self.sent_bytes: i64 = 0
        self.refused: i64 = 0
        """Packets that the meter dropped."""
        self.turn_bytes: i64 = 0
        """What is left of its turn at the link."""
        self.paced = paced
        self.is_metered = False
        self.rate_bps = 0.0
        self._burst_bytes = self._step_bytes = 0.0
        self.ready_at = -math.inf
        """When a paced queue may next send."""
        self.allowance = 0.0
        """The part of the link within which it goes ahead of the sessions."""
        self.ahead_at = -math.inf
        """When it may next do so."""
        self.limit_bytes: i64 = limit_bytes
        self.red: Final = red
        self._tokens = math.inf
        self._filled_at = 0.0

    def set_meter(self, meter: Meter, now: float) -> None:
        if self.is_metered:
            self.passes(0, 0, now)
            if self.ready_at > now:
                self.ready_at = now + (self.ready_at - now) * self.rate_bps / meter.rate_bps
        self.is_metered = True
        self.rate_bps = meter.rate_bps
        self._burst_bytes = float(meter.burst_bytes)
        self._step_bytes = float(meter.layer_step_bytes)

    def passes(self, size: i64, layer: i64, now: float) -> bool:
        """Whether the meter has tokens for a frame. If so, they are spent.

        What still waits for the link stays owed, however long ago it passed.
        """
        tokens = self._tokens + (now - self._filled_at) * self.rate_bps / 8
        if tokens > self._burst_bytes:
            tokens = self._burst_bytes
        self._filled_at = now
        needed = float(size) + float(layer) * self._step_bytes
        if tokens < needed or self._burst_bytes - float(self.depth_bytes) < needed:
            self._tokens = tokens
            return False
        self._tokens = tokens - float(size)
        return True
