"""The queues at one end of a simulated link, and their scheduler."""

import math
from collections import defaultdict
from typing import Final

from mypy_extensions import i64

from weircast.dataplane import ahead
from weircast.dataplane.base import Drop, Meter, Port, PortLoad, QueueLoad
from weircast.packets.limits import MAX_FRAME_BYTES
from weircast.runtime.records import record
from weircast_testbed.hop_counters import HopCounters
from weircast_testbed.network import Reason
from weircast_testbed.simulation.engine import Engine, Event
from weircast_testbed.simulation.fifo import Fifo
from weircast_testbed.simulation.frames import Frame, Recipient
from weircast_testbed.simulation.queues import Queue, red_of
from weircast_testbed.simulation.wire import Wire

_TURN_BYTES: Final[i64] = MAX_FRAME_BYTES


class SimulatedPort(Event):
    """Serves control packets first, then the session queues in turn, then the shared queue.

    The expedited queue comes last. Within their allowances, those two go ahead of the sessions.
    A turn is one full frame's worth of bytes, whatever the size of a session's packets.
    """

    def __init__(self, engine: Engine, port: Port, wire: Wire) -> None:
        self.wire: Final = wire
        self.drops: dict[Reason, int] = defaultdict(int)
        self.shared: Final = Queue(port.queue_bytes, red_of(port, wire))
        self.expedited: Final = Queue(ahead.expedited_limit_bytes(port.queue_bytes), None)
        self.expedited.allowance = ahead.EXPEDITED_PART
        self.queues: dict[int, Queue] = {}
        self._engine: Final = engine
        self._port = port
        self._control: Final = Fifo()
        self._turns: Final[list[Queue]] = []
        """The session queues that hold frames."""
        self._is_backed_up = False
        """Whether any queue holds a frame."""
        self._free_at = -math.inf
        self._wake_at = math.inf
        self._sent_bytes: i64 = 0
        self._control_bytes: i64 = 0
        self._depth_bytes: i64 = 0
        self._peak_bytes: i64 = 0
        self._byte_seconds = self._depth_since = 0.0

    def send_plainly(self, frame: Frame) -> None:
        """Into the shared queue, even if it is a control packet."""
        self.send(frame, self.shared)

    def send_by_dscp(self, frame: Frame) -> None:
        self.send(frame, self.expedited if frame.is_expedited else self.shared)

    def set_meter(self, queue: int, meter: Meter, *, paced: bool) -> None:
        if (own := self.queues.get(queue)) is None:
            red = red_of(self._port, self.wire)
            own = self.queues[queue] = Queue(self._port.queue_bytes, red, paced=paced)
        own.set_meter(meter, self._engine.now)
        if self._turns:
            self._serve(self._engine.now)

    def send_control(self, frame: Frame) -> None:
        now = self._engine.now
        if now >= self._free_at and not self._is_backed_up:
            self._transmit(frame, None, now)
        else:
            self._control.push(frame)
            self._is_backed_up = True
            self._serve(now)

    def send(self, frame: Frame, queue: Queue) -> None:
        now, size = self._engine.now, frame.size
        if queue.red is not None:
            drop, mark = queue.red.judge(queue.depth_bytes, frame.ect, now)
            if drop:
                self.drops[Drop.RED] += 1
                return
            if mark:
                frame = frame.with_mark()
        if queue.depth_bytes + size > queue.limit_bytes:
            self.drops[Drop.QUEUE_FULL] += 1
        elif queue.is_metered and not queue.passes(size, frame.layer, now):
            queue.refused += 1
            self.drops[Drop.METER] += 1
        elif self._is_backed_up or now < self._free_at or now < queue.ready_at:
            if queue.is_metered and not queue.depth_bytes:
                self._turns.append(queue)
            queue.push(frame)
            self._is_backed_up = True
            self._change_depth(queue, size, now)
            self._serve(now)
            if self._depth_bytes > self._peak_bytes:
                self._peak_bytes = self._depth_bytes
        else:
            self._transmit(frame, queue, now)

    def load(self) -> PortLoad:
        queues: dict[int, QueueLoad] = {}
        overflow_bytes = 0
        for index, queue in self.queues.items():
            own_bytes = queue.depth_bytes if queue.paced else 0
            queues[index] = record(QueueLoad, (queue.sent_bytes, own_bytes))
            overflow_bytes += queue.depth_bytes - own_bytes
        shared = record(
            QueueLoad,
            (
                self.shared.sent_bytes + self.expedited.sent_bytes,
                self.shared.depth_bytes + self.expedited.depth_bytes,
            ),
        )
        return record(
            PortLoad, (self._sent_bytes, self._control_bytes, shared, queues, overflow_bytes)
        )

    def read(self) -> HopCounters:
        self._change_depth(self.shared, 0, self._engine.now)
        peak_bytes, self._peak_bytes = self._peak_bytes, self._depth_bytes
        return HopCounters(self._sent_bytes, self._byte_seconds, peak_bytes)

    def _change_depth(self, queue: Queue, change_bytes: i64, now: float) -> None:
        self._byte_seconds += float(self._depth_bytes) * (now - self._depth_since)
        self._depth_since = now
        self._depth_bytes += change_bytes
        queue.depth_bytes += change_bytes

    def happen(self) -> None:
        """A wake that an earlier one has replaced does nothing."""
        if self._engine.now == self._wake_at:
            self._wake_at = math.inf
            self._serve(self._engine.now)

    def _serve(self, now: float) -> None:
        if now >= self._free_at:
            self._send_next(now)
        if self.shared.depth_bytes or self.expedited.depth_bytes or self._control.count:
            wake_at = self._free_at
        elif self._turns:
            wake_at = math.inf
            for queue in self._turns:
                if queue.ready_at < wake_at:
                    wake_at = queue.ready_at
            if wake_at < self._free_at:
                wake_at = self._free_at
        else:
            self._is_backed_up = False
            return
        if wake_at < self._wake_at:
            self._wake_at = wake_at
            self._engine.book(wake_at, self)

    def _send_next(self, now: float) -> None:
        if self._control.count:
            self._transmit(self._control.pop(), None, now)
            return
        if self._goes_ahead(self.expedited, now) or self._goes_ahead(self.shared, now):
            return
        for queue in self._turns:
            if queue.ready_at <= now:
                if queue.turn_bytes < queue.first.size or queue.count == 1:
                    self._turns.remove(queue)
                    if queue.count > 1:
                        self._turns.append(queue)
                break
        else:
            queue = self.shared if self.shared.depth_bytes else self.expedited
        if queue.depth_bytes:
            self._send_first(queue, now)

    def _goes_ahead(self, queue: Queue, now: float) -> bool:
        """Sends its first frame, if its allowance covers that."""
        if not (queue.depth_bytes and queue.allowance and queue.ahead_at <= now):
            return False
        byte_s = 8 / (queue.allowance * self.wire.rate_bps)
        earliest = now - ahead.burst_bytes(self.wire.rate_bps) * byte_s
        queue.ahead_at = max(queue.ahead_at, earliest) + float(queue.first.size) * byte_s
        self._send_first(queue, now)
        return True

    def _send_first(self, queue: Queue, now: float) -> None:
        frame = queue.pop()
        self._change_depth(queue, -frame.size, now)
        self._transmit(frame, queue, now)

    def _transmit(self, frame: Frame, queue: Queue | None, now: float) -> None:
        """A control packet has no queue."""
        size = frame.size
        if queue is None:
            self._control_bytes += size
        else:
            queue.sent_bytes += size
            left_bytes = queue.turn_bytes - size
            queue.turn_bytes = left_bytes + _TURN_BYTES if left_bytes < 0 else left_bytes
            if queue.paced and queue.is_metered:
                # A queue makes up for having waited behind one frame on the link.
                earliest = now - float(_TURN_BYTES * 8) / self.wire.rate_bps
                start = queue.ready_at if queue.ready_at > earliest else earliest
                queue.ready_at = start + float(size * 8) / queue.rate_bps
        self._sent_bytes += size
        self._free_at = self.wire.carry(frame, now)


class Feed(Recipient):
    """Leads into a port's shared queue."""

    def __init__(self, port: SimulatedPort) -> None:
        self._port: Final = port

    def receive(self, frame: Frame) -> None:
        self._port.send_plainly(frame)


class Forwarder:
    """A switch of either kind."""

    def __init__(self) -> None:
        self.ports: Final[list[SimulatedPort]] = []

    def receive(self, port: i64, frame: Frame) -> None:
        raise NotImplementedError


class Inlet(Recipient):
    """Leads into one of a switch's ports."""

    def __init__(self, switch: Forwarder, port: i64) -> None:
        self._switch: Final = switch
        self._port = port

    def receive(self, frame: Frame) -> None:
        self._switch.receive(self._port, frame)
