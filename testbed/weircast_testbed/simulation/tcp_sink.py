"""The receiving end of a simulated TCP connection, which delays its ACKs as Linux does."""

import math
from collections.abc import Callable
from random import Random
from typing import Final, NamedTuple

from mypy_extensions import i64

from weircast.runtime.clock import Alarm
from weircast_testbed.simulation.engine import Engine, VirtualClock
from weircast_testbed.simulation.frames import NO_FRAME, Endpoint, Frame
from weircast_testbed.simulation.host import JITTER_S, SimulatedHost
from weircast_testbed.simulation.lanes import Lane
from weircast_testbed.simulation.port import Feed

SYN_BYTES: Final = 74
DELAYED_ACK_S: Final = 0.04
_ACK_BYTES: Final = 66
_QUICK_ACKS: Final = 16
"""A new connection acknowledges so many segments one by one."""


class Ends(NamedTuple):
    sender: SimulatedHost
    receiver: SimulatedHost
    destination: int
    """The receiver's address for this flow."""


class Delivered:
    """By all the connections of a flow."""

    def __init__(self) -> None:
        self.total_bytes = 0


class TcpSink(Endpoint):
    def __init__(
        self,
        engine: Engine,
        ends: Ends,
        sender: Endpoint,
        segments: int,
        random: Random,
        delivered: Delivered,
        on_complete: Callable[[], None],
    ) -> None:
        """`segments` is zero if the data never ends."""
        self._engine: Final = engine
        self._sender, self._random = sender, random
        self._host = ends.receiver
        self._pausing: Final = Lane(engine)
        self._uplink: Final = Feed(ends.receiver.uplink)
        self._segments, self._delivered, self._on_complete = segments, delivered, on_complete
        self._highest = self._received = self._unacked = self._marks = 0
        self._latest = NO_FRAME
        self._ack_leaves_at = 0.0
        self._arrived_at, self._frame_time_s = -math.inf, math.inf
        """The closest that two frames have arrived shows the bottleneck's rate."""
        self._ack_timer: Final = Alarm(VirtualClock(engine), self._acknowledge)

    def arrive(self, frame: Frame, host: i64) -> None:
        if not frame.number:
            self._host.send(self._answer(frame, SYN_BYTES))
            return
        if self._segments and self._received == self._segments:
            return
        self._delivered.total_bytes += frame.size
        now = self._engine.now
        self._frame_time_s, self._arrived_at = min(self._frame_time_s, now - self._arrived_at), now
        after_gap = frame.number != self._highest + 1
        self._highest, self._latest = max(frame.number, self._highest), frame
        self._received += 1
        self._unacked += 1
        self._marks += frame.marked
        is_new = self._segments > 0 and self._received <= _QUICK_ACKS
        if self._received == self._segments:
            self._on_complete()
        if after_gap or frame.marked or is_new or self._unacked >= 2:
            self._acknowledge()
        else:
            self._ack_timer.set(now + DELAYED_ACK_S)

    def _acknowledge(self) -> None:
        self._unacked = 0
        self._ack_timer.set(math.inf)
        # Up to one frame's time at the bottleneck, which is the phase. Transfers start at random.
        most_s = min(max(JITTER_S, self._frame_time_s), DELAYED_ACK_S)
        now, jitter_s = self._engine.now, 0.0 if self._segments else self._random.random() * most_s
        self._ack_leaves_at = max(self._ack_leaves_at + 1e-9, now + jitter_s)
        ack = self._answer(self._latest, _ACK_BYTES)
        ack.number, ack.received, ack.marks = self._highest, self._received, self._marks
        self._pausing.send(now + (self._ack_leaves_at - now), ack, self._uplink)

    def _answer(self, frame: Frame, size: int) -> Frame:
        answer = Frame(frame.destination, frame.source, size, self._sender, port=frame.port)
        answer.sent_at = frame.sent_at
        return answer
