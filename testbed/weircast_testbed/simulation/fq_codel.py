"""A hidden queue under FQ-CoDel (RFCs 8289 and 8290), with Linux's defaults.

emulation/fq_codel.h is its twin.
"""

import math
from collections import deque
from operator import attrgetter
from typing import Final

from weircast.dataplane.base import Drop, Port
from weircast.packets.limits import MAX_FRAME_BYTES
from weircast_testbed.network import HiddenDrop, Reason
from weircast_testbed.simulation.engine import Engine
from weircast_testbed.simulation.frames import Frame
from weircast_testbed.simulation.port import SimulatedPort
from weircast_testbed.simulation.wire import Wire

_TARGET_S: Final = 0.005
_INTERVAL_S: Final = 0.1
_MEMORY_S: Final = 16 * _INTERVAL_S
"""A flow that starts dropping again so soon goes on from its last pace."""
_DEPTH: Final = attrgetter("depth_bytes")


class _FlowQueue:
    def __init__(self) -> None:
        self.frames: deque[tuple[float, Frame]] = deque()
        """Each with the time that it came."""
        self.depth_bytes = self.deficit_bytes = 0
        self.is_listed = False
        self._is_dropping = False
        self._count = self._first_count = 0
        self._patient_until, self._signal_at = math.inf, -math.inf

    def is_signal_due(self, waited_s: float, link_bytes: int, now: float) -> bool:
        """CoDel's verdict on the frame that has just left, with `link_bytes` still queued."""
        if waited_s < _TARGET_S or link_bytes <= MAX_FRAME_BYTES:
            self.calm_down()
            return False
        self._patient_until = min(self._patient_until, now + _INTERVAL_S)
        if now < (self._signal_at if self._is_dropping else self._patient_until):
            return False
        if self._is_dropping:
            self._count += 1
        else:
            self._count = max(1, self._count - self._first_count) if self.remembers(now) else 1
            self._is_dropping, self._first_count, self._signal_at = True, self._count, now
        self._signal_at += _INTERVAL_S / math.sqrt(self._count)
        return True

    def remembers(self, now: float) -> bool:
        return now - self._signal_at < _MEMORY_S

    def calm_down(self) -> None:
        self._is_dropping, self._patient_until = False, math.inf


class FqCodelPort(SimulatedPort):
    def __init__(self, engine: Engine, port: Port, wire: Wire) -> None:
        super().__init__(engine, port, wire)
        self._flows: dict[tuple[int, int, int, bool], _FlowQueue] = {}
        self._pruned_at = -math.inf
        self._new: deque[_FlowQueue] = deque()
        self._old: deque[_FlowQueue] = deque()

    def send_plainly(self, frame: Frame) -> None:
        now, key = self._engine.now, (frame.source, frame.destination, frame.port, frame.control)
        if (flow := self._flows.get(key)) is None:
            self._prune(now)
            flow = self._flows[key] = _FlowQueue()
        flow.frames.append((now, frame))
        flow.depth_bytes += frame.size
        self._change_depth(self.shared, frame.size, now)
        if not flow.is_listed:
            flow.is_listed, flow.deficit_bytes = True, MAX_FRAME_BYTES
            self._new.append(flow)
        while self._depth_bytes > self.shared.limit_bytes:
            self._take(max([*self._new, *self._old], key=_DEPTH), now)
            self._count_drop(Drop.QUEUE_FULL)
        self._serve(now)
        self._peak_bytes = max(self._peak_bytes, self._depth_bytes)

    def _prune(self, now: float) -> None:
        """Each transfer has had a queue of its own."""
        if now > self._pruned_at + _MEMORY_S:
            self._pruned_at = now
            self._flows = {k: f for k, f in self._flows.items() if f.is_listed or f.remembers(now)}

    def _serve(self, now: float) -> None:
        if now >= self._free_at and (frame := self._next(now)):
            self._transmit(frame, self.shared, now)
        if (self._new or self._old) and self._free_at < self._wake_at:
            self._wake_at = self._free_at
            self._engine.book(self._free_at, self)

    def _next(self, now: float) -> Frame | None:
        while flows := self._new or self._old:
            flow = flows[0]
            if flow.deficit_bytes <= 0:
                flow.deficit_bytes += MAX_FRAME_BYTES
                self._old.append(flows.popleft())
            elif frame := self._through_codel(flow, now):
                flow.deficit_bytes -= frame.size
                return frame
            elif flows is self._new and self._old:  # or it could always come back as new
                self._old.append(flows.popleft())
            else:
                flows.popleft().is_listed = False
        return None

    def _through_codel(self, flow: _FlowQueue, now: float) -> Frame | None:
        while flow.frames:
            came_at, frame = self._take(flow, now)
            if not flow.is_signal_due(now - came_at, self._depth_bytes, now):
                return frame
            if frame.ect:
                return frame.with_mark()
            self._count_drop(HiddenDrop.CODEL)
        flow.calm_down()
        return None

    def _take(self, flow: _FlowQueue, now: float) -> tuple[float, Frame]:
        came_at, frame = flow.frames.popleft()
        flow.depth_bytes -= frame.size
        self._change_depth(self.shared, -frame.size, now)
        return came_at, frame

    def _count_drop(self, reason: Reason) -> None:
        self.drops[reason] += 1
