"""Simulated TCP senders, as Linux runs them."""

import math
from collections.abc import Callable
from functools import partial
from random import Random
from typing import Final

from mypy_extensions import i64

from weircast.packets.limits import MAX_FRAME_BYTES
from weircast.runtime.clock import Alarm
from weircast_testbed.scenario.model import TCP_PAYLOAD_BYTES, Flow
from weircast_testbed.simulation.engine import Engine, VirtualClock
from weircast_testbed.simulation.frames import Endpoint, Frame
from weircast_testbed.simulation.host import JITTER_S
from weircast_testbed.simulation.tcp_sink import DELAYED_ACK_S, SYN_BYTES, Delivered, Ends, TcpSink
from weircast_testbed.traffic import Trips

_FULL_BYTES: Final[int] = MAX_FRAME_BYTES
_INITIAL_WINDOW: Final = 10.0
_ENDLESS: Final = 1 << 60
_MIN_RTO_MARGIN_S: Final = 0.2
_PROBE_MARGIN_S: Final = 0.002


class Reno(Endpoint):
    """A connection's sender, with selective ACKs, a loss probe and a timeout.

    A path keeps order, so numbering transmissions is enough: an ACK gives the highest number and
    the count received, and whatever is missing below the highest is lost. Each arrival is new
    data, because only lost data is sent again. A SYN has the number zero.
    """

    def __init__(
        self,
        engine: Engine,
        flow: Flow,
        ends: Ends,
        random: Random,
        delivered: Delivered,
        on_complete: Callable[[], None] | None = None,
    ) -> None:
        self._engine: Final = engine
        self._sender: Final = ends.sender
        self._random, self._delivered, self._on_complete = random, delivered, on_complete
        self._destination: int = ends.destination
        self._port: int = next(engine.ports)
        self._ecn = bool(flow.ecn)
        self._segments: int = -(-(flow.size or 0) // TCP_PAYLOAD_BYTES)
        """Zero if it never runs out of data."""
        self._last_frame_bytes: int = MAX_FRAME_BYTES - -(flow.size or 0) % TCP_PAYLOAD_BYTES
        self._running, self._is_open = False, not self._segments
        self._window, self._threshold = _INITIAL_WINDOW, math.inf
        self._sent = self._resolved = self._acked = self._recover = self._marks_heard = 0
        self._repaired_at = 0
        """How many of a transfer's segments will have been acknowledged when its recovery ends."""
        self._srtt_s, self._rttvar_s, self._timeouts = math.inf, 0.0, 0
        self._timer: Final = Alarm(VirtualClock(engine), self._time_out)
        self._sink = TcpSink(engine, ends, self, self._segments, random, delivered, self._complete)

    @property
    def received_bytes(self) -> list[int]:
        return [self._delivered.total_bytes]

    def start(self) -> None:
        self._running = True
        if self._is_open:
            self._engine.after(self._random.uniform(0, 10 * JITTER_S), self._fill_window)
        else:
            self._send_syn()

    def stop(self) -> None:
        self._running = False

    def arrive(self, frame: Frame, host: i64) -> None:
        if frame.number:
            self._on_ack(frame.number, frame.received, frame.marks, frame.sent_at)
        elif not self._is_open:
            self._is_open, self._timeouts = True, 0
            self._measure_rtt(frame.sent_at)
            self._fill_window()

    def _complete(self) -> None:
        self.stop()
        if self._on_complete:
            self._on_complete()

    def _send_syn(self) -> None:
        self._forward(SYN_BYTES, 0, False)
        self._arm_timer()

    def _fill_window(self, most: int = _ENDLESS) -> None:
        last = self._resolved + int(self._window)
        if self._segments:
            last = min(last, self._sent + min(most, self._unsent))
        while self._running and self._sent < last:
            self._transmit()
        self._arm_timer()

    @property
    def _unsent(self) -> int:
        return self._segments - self._acked - (self._sent - self._resolved)

    def _transmit(self) -> None:
        size = self._last_frame_bytes if self._unsent <= 1 else _FULL_BYTES
        self._sent += 1
        self._forward(size, self._sent, self._ecn)

    def _forward(self, size: int, number: int, ect: bool) -> None:
        source = self._sender.address
        frame = Frame(source, self._destination, size, self._sink, False, ect, self._port)
        frame.number, frame.sent_at = number, self._engine.now
        self._sender.send(frame)

    def _arm_timer(self) -> None:
        rto_s = self._srtt_s + max(_MIN_RTO_MARGIN_S, 4 * self._rttvar_s)
        if math.isinf(self._srtt_s):
            wait_s = 2.0**self._timeouts
        elif self._timeouts:
            wait_s = rto_s * 2 ** (self._timeouts - 1)
        elif not self._segments:
            wait_s = 2 * self._srtt_s + DELAYED_ACK_S
        elif self._sent - self._resolved <= 1 or self._acked < self._repaired_at:
            wait_s = rto_s  # a transfer's tail: Linux probes for no lone segment, nor in recovery
        else:
            wait_s = min(rto_s, 2 * self._srtt_s + _PROBE_MARGIN_S)
        self._timer.set(self._engine.now + min(wait_s, 120.0))

    def _time_out(self) -> None:
        if not self._running:
            return
        if not self._is_open:
            self._timeouts = min(self._timeouts + 1, 16)
            self._send_syn()
            return
        if self._timeouts == 1:
            self._threshold = max(2.0, self._cut_window())
        if self._timeouts >= 1:  # the first expiry sends only a probe
            self._window, self._resolved, self._recover = 1.0, self._sent, self._sent + 1
        self._timeouts = min(self._timeouts + 1, 16)
        self._transmit()
        self._arm_timer()

    def _measure_rtt(self, sent_at: float) -> None:
        rtt_s = self._engine.now - sent_at
        if math.isinf(self._srtt_s):
            self._srtt_s, self._rttvar_s = rtt_s, rtt_s / 2
        self._rttvar_s += (abs(rtt_s - self._srtt_s) - self._rttvar_s) / 4
        self._srtt_s += (rtt_s - self._srtt_s) / 8

    def _on_ack(self, highest: int, received: int, marks: int, echo: float) -> None:
        if received < self._acked:  # overtaken, when a route changed
            return
        self._measure_rtt(echo)
        delivered, self._acked, self._timeouts = received - self._acked, received, 0
        lost = highest - self._resolved - delivered
        self._resolved = max(self._resolved, highest)
        is_marked, self._marks_heard = marks > self._marks_heard, marks
        sent_before = self._sent
        if (lost > 0 or is_marked) and highest > self._recover:
            self._window = self._threshold = max(2.0, self._cut_window())
            self._recover = self._sent + 1
            if lost > 0 and self._running and self._unsent > 0:  # a transfer cannot wait for room
                self._repaired_at = self._segments - self._unsent + lost
                self._transmit()
        elif self._window < self._threshold:
            self._window = min(self._window + delivered, self._threshold)
        elif highest >= self._recover:
            self._grow_window(delivered)
        if self._acked < self._repaired_at:
            # By RFC 6937, a burst of losses is repaired only as fast as ACKs come back.
            self._fill_window(delivered + (lost <= 0) - (self._sent - sent_before))
        else:
            self._fill_window()

    def _cut_window(self) -> float:
        return self._window / 2

    def _grow_window(self, delivered: int) -> None:
        self._window += delivered / int(self._window)


class Cubic(Reno):
    """RFC 9438's window, with fast convergence and without HyStart."""

    _C: Final = 0.4
    _BETA: Final = 0.7

    def start(self) -> None:
        self._last_peak = self._reno_window = 0.0
        self._epoch_at: float | None = None
        super().start()

    def _cut_window(self) -> float:
        is_shrinking = self._window < self._last_peak
        self._last_peak = self._window * ((1 + self._BETA) / 2 if is_shrinking else 1)
        self._epoch_at = None
        return self._BETA * self._window

    def _grow_window(self, delivered: int) -> None:
        if self._epoch_at is None:
            self._epoch_at, self._reno_window = self._engine.now, self._window
            self._last_peak = max(self._last_peak, self._window)
            self._to_peak_s = math.cbrt((self._last_peak - self._window) / self._C)
        self._reno_window += 3 * (1 - self._BETA) / (1 + self._BETA) * delivered / self._window
        past_peak_s = self._engine.now - self._epoch_at + self._srtt_s - self._to_peak_s
        target = max(self._reno_window, self._last_peak + self._C * past_peak_s**3)
        self._window += delivered * min(0.5, max(0.0, target / self._window - 1))


CONNECTIONS = {None: Reno, "reno": Reno, "cubic": Cubic}


class Transfers:
    """A flow with a size. Each transfer has a connection of its own."""

    def __init__(
        self, engine: Engine, flow: Flow, ends: Ends, random: Random, trips: Trips
    ) -> None:
        self._engine, self._trips, self._delivered = engine, trips, Delivered()
        self._connect = partial(CONNECTIONS[flow.cc], engine, flow, ends, random, self._delivered)

    @property
    def received_bytes(self) -> list[int]:
        return [self._delivered.total_bytes]

    def start(self) -> None:
        self._connect(partial(self._complete, self._trips.depart(), self._engine.now)).start()

    def stop(self) -> None:
        return

    def _complete(self, number: int, started_at: float) -> None:
        self._trips.arrive(number, self._engine.now - started_at)
