"""One direction of a simulated link, from where its port lets a frame go."""

import math
from collections.abc import Callable
from random import Random
from typing import Final

from weircast_testbed.scenario.links import LinkState
from weircast_testbed.scenario.trace import Trace
from weircast_testbed.simulation.frames import Frame, Recipient
from weircast_testbed.simulation.lanes import Lane, Lanes


class Wire:
    _lane: Lane

    def __init__(
        self,
        lanes: Lanes,
        state: LinkState,
        seed: Callable[[], Random],
        far_end: Recipient,
        trace: Trace | None = None,
    ) -> None:
        self.far_end = far_end
        self._lanes: Final = lanes
        self._is_steady = True
        """Whether frames keep their order by themselves, and so need no lane of their own."""
        self._delay_s, self._crossing_s = state.delay_s, math.nan
        self._due_at = -math.inf
        """These two are of the latest frame."""
        self._seed = seed
        self._random: Random | None = None
        self._trace: Final = trace
        self._trace_bytes = -math.inf
        """How much of the trace has been used or has gone by."""
        self._was_lost = False
        self.set_state(state)

    @property
    def random(self) -> Random:
        """Made when first needed, since it is large and most links never draw from it."""
        if self._random is None:
            self._random = self._seed()
        return self._random

    def set_state(self, state: LinkState) -> None:
        if self._is_steady and (self._trace or state.jitter_s or state.delay_s != self._delay_s):
            self._is_steady, self._lane = False, self._lanes.unshared(self._due_at)
        self.state, self.rate_bps = state, state.rate_bps
        self._delay_s, self._jitter_s = state.delay_s, state.jitter_s
        self._first_loss, self._further_loss = state.loss_chances()
        self._control_loss = state.control_loss
        self._is_lossy = max(self._first_loss, self._further_loss, self._control_loss) > 0
        self._was_lost &= self._is_lossy

    def carry(self, frame: Frame, now: float) -> float:
        """Returns when the next frame may start."""
        if self._trace is None:
            sending_s = float(frame.size * 8) / self.rate_bps
        else:
            sending_s = self._sending_s(self._trace, frame, now)
        if not (self._is_lossy and self._loses(frame)):
            delay_s = self._jittered_delay_s() if self._jitter_s else self._delay_s
            crossing_s = sending_s + delay_s
            if self._is_steady and crossing_s != self._crossing_s:
                self._crossing_s, self._lane = crossing_s, self._lanes.taking(crossing_s)
            self._due_at = now + crossing_s
            self._lane.send(self._due_at, frame, self.far_end)
        return now + sending_s

    def _sending_s(self, trace: Trace, frame: Frame, now: float) -> float:
        self._trace_bytes = max(self._trace_bytes, trace.bytes_before(now)) + float(frame.size)
        return max(0.0, trace.time_of(int(self._trace_bytes)) - now)

    def _jittered_delay_s(self) -> float:
        jitter_s = self._jitter_s
        return max(0.0, self._delay_s + (2 * jitter_s * self.random.random() - jitter_s))

    def _loses(self, frame: Frame) -> bool:
        chance = self._further_loss if self._was_lost else self._first_loss
        self._was_lost = chance > 0 and self.random.random() < chance
        return self._was_lost or (
            self._control_loss > 0 and frame.control and self.random.random() < self._control_loss
        )
