"""One direction of a simulated link: its queues, their scheduler, and the wire."""

import math
from collections import Counter, deque
from collections.abc import Callable
from random import Random

from weircast.dataplane.base import Drop, Meter, Port, PortLoad, QueueLoad
from weircast.packets.limits import MAX_FRAME_BYTES
from weircast_testbed.network import HopCounters
from weircast_testbed.scenario.links import LinkState
from weircast_testbed.scenario.trace import Trace
from weircast_testbed.simulation.engine import Engine, Frame
from weircast_testbed.simulation.queues import Queue


class SimulatedPort:
    """Serves control packets first, then the session queues in turn, then the shared queue.

    A turn is one full frame's worth of bytes, whatever the size of a session's packets.
    """

    def __init__(
        self,
        engine: Engine,
        port: Port,
        state: LinkState,
        delay_s: float,
        random: Random,
        deliver: Callable[[Frame], None],
        trace: Trace | None = None,
    ) -> None:
        self.set_state(state)
        self.drops: Counter[Drop] = Counter()
        self.shared = Queue(port, random)
        self.queues: dict[int, Queue] = {}
        self._engine = engine
        self._port = port
        self._delay_s = delay_s
        self._random = random
        self._deliver = deliver
        self._trace = trace
        self._trace_bytes = -math.inf
        """How much of the trace has been used or has gone by."""
        self._was_lost = False
        self._control: deque[Frame] = deque()
        self._turns: deque[Queue] = deque()
        """The session queues that hold frames."""
        self._free_at = -math.inf
        self._wake_at = math.inf
        self._sent_bytes = self._control_bytes = 0
        self._depth_bytes = self._peak_bytes = 0
        self._byte_seconds = self._depth_since = 0.0

    def set_state(self, state: LinkState) -> None:
        self.state = state
        self._loss_chances = state.loss_chances()

    def send_plainly(self, frame: Frame) -> None:
        """Into the shared queue, even if it is a control packet."""
        self.send(frame, self.shared)

    def set_meter(self, queue: int, meter: Meter, *, paced: bool) -> None:
        if queue not in self.queues:
            self.queues[queue] = Queue(self._port, self._random, paced=paced)
        self.queues[queue].set_meter(meter, self._engine.now)
        if self._turns:
            self._serve(self._engine.now)

    def send_control(self, frame: Frame) -> None:
        self._control.append(frame)
        self._serve(self._engine.now)

    def send(self, frame: Frame, queue: Queue) -> None:
        now = self._engine.now
        admitted = queue.admit(frame, now)
        if isinstance(admitted, Drop):
            self.drops[admitted] += 1
            return
        if queue is self.shared:
            if now >= self._free_at and not (self._depth_bytes or self._control):
                queue.sent_bytes += frame.size
                self._transmit(admitted, now)
                return
        elif not queue.frames:
            self._turns.append(queue)
        queue.frames.append(admitted)
        self._change_depth(queue, frame.size, now)
        self._serve(now)
        self._peak_bytes = max(self._peak_bytes, self._depth_bytes)

    def load(self) -> PortLoad:
        queues = {
            index: QueueLoad(queue.sent_bytes, queue.depth_bytes if queue.paced else 0)
            for index, queue in self.queues.items()
        }
        overflow = sum(queue.depth_bytes for queue in self.queues.values() if not queue.paced)
        shared = QueueLoad(self.shared.sent_bytes, self.shared.depth_bytes)
        return PortLoad(self._sent_bytes, self._control_bytes, shared, queues, overflow)

    def read(self) -> HopCounters:
        self._change_depth(self.shared, 0, self._engine.now)
        peak_bytes, self._peak_bytes = self._peak_bytes, self._depth_bytes
        return HopCounters(self._sent_bytes, self._byte_seconds, peak_bytes)

    def _change_depth(self, queue: Queue, change_bytes: int, now: float) -> None:
        self._byte_seconds += self._depth_bytes * (now - self._depth_since)
        self._depth_since = now
        self._depth_bytes += change_bytes
        queue.depth_bytes += change_bytes

    def _wake(self, at: float) -> None:
        if at == self._wake_at:
            self._wake_at = math.inf
            self._serve(at)

    def _serve(self, now: float) -> None:
        if now >= self._free_at and (frame := self._next_frame(now)):
            self._transmit(frame, now)
        if self._control or self.shared.frames:
            wake_at = self._free_at
        elif self._turns:
            wake_at = max(self._free_at, min(queue.ready_at for queue in self._turns))
        else:
            return
        if wake_at < self._wake_at:
            self._wake_at = wake_at
            self._engine.after(max(0.0, wake_at - self._engine.now), self._wake, wake_at)

    def _next_frame(self, now: float) -> Frame | None:
        if self._control:
            self._control_bytes += self._control[0].size
            return self._control.popleft()
        queue = next((each for each in self._turns if each.ready_at <= now), self.shared)
        if not queue.frames:
            return None
        frame = queue.frames.popleft()
        queue.sent_bytes += frame.size
        self._change_depth(queue, -frame.size, now)
        if queue is not self.shared:
            queue.turn_bytes -= frame.size
            if queue.turn_bytes < 0 or not queue.frames:
                self._turns.remove(queue)
                if queue.frames:
                    self._turns.append(queue)
            if queue.turn_bytes < 0:
                queue.turn_bytes += MAX_FRAME_BYTES
            if queue.paced and queue.meter:
                # A queue makes up for having waited behind one frame on the link.
                earliest = now - MAX_FRAME_BYTES * 8 / self.state.rate_bps
                queue.ready_at = (
                    max(queue.ready_at, earliest) + frame.size * 8 / queue.meter.rate_bps
                )
        return frame

    def _transmit(self, frame: Frame, now: float) -> None:
        if self._trace:
            self._trace_bytes = max(self._trace_bytes, self._trace.bytes_before(now)) + frame.size
            sending_s = max(0.0, self._trace.time_of(int(self._trace_bytes)) - now)
        else:
            sending_s = frame.size * 8 / self.state.rate_bps
        self._free_at = now + sending_s
        self._sent_bytes += frame.size
        chance, control_loss = self._loss_chances[self._was_lost], self.state.control_loss
        self._was_lost = lost = chance > 0 and self._random.random() < chance
        if not (lost or (control_loss and frame.control and self._random.random() < control_loss)):
            self._engine.after(sending_s + self._delay_s, self._deliver, frame)
