"""Simulated cross traffic: constant-rate UDP, and bulk TCP as Linux runs it."""

import math
from collections.abc import Sequence
from functools import partial
from random import Random

from weircast.packets.limits import MAX_FRAME_BYTES
from weircast.runtime.clock import Alarm
from weircast_testbed.scenario.model import Flow
from weircast_testbed.simulation.engine import Engine, Frame, VirtualClock
from weircast_testbed.simulation.host import SimulatedHost

_ACK_BYTES = 66
_INITIAL_WINDOW = 10
_DELAYED_ACK_S = 0.04
_MIN_RTO_MARGIN_S = 0.2
_JITTER_S = 0.001
"""Hosts answer after a random moment. Without it, flows lock phase at a drop-tail queue.

On a slow path an ACK's moment is up to one frame's time at the bottleneck, which is the phase.
"""


class UdpFlow:
    def __init__(
        self,
        engine: Engine,
        flow: Flow,
        sender: SimulatedHost,
        receivers: Sequence[SimulatedHost],
        group: int | None,
        random: Random,
    ) -> None:
        self.received_bytes = [0] * len(receivers)
        self._engine, self._sender, self._random = engine, sender, random
        self._running = False
        size, destination = flow.packet_bytes, group or receivers[0].address
        arrivals = {
            host.address: partial(self._arrive, n, size) for n, host in enumerate(receivers)
        }
        self._frame = Frame(sender.address, destination, size, arrivals)
        self._frame.is_expedited = flow.dscp == "ef"
        self._gap_s = size * 8 / (flow.rate or math.inf)
        for host in receivers if group else ():
            host.set_joined(destination, True)

    def start(self) -> None:
        self._running = True
        self._tick()

    def stop(self) -> None:
        self._running = False

    def _tick(self) -> None:
        if self._running:
            jitter_s = self._random.uniform(0, min(self._gap_s, _JITTER_S))
            self._engine.after(jitter_s, self._sender.send, self._frame)
            self._engine.after(self._gap_s, self._tick)

    def _arrive(self, receiver: int, size: int) -> None:
        self.received_bytes[receiver] += size


class RenoFlow:
    """Reno with selective and delayed ACKs, a loss probe and a timeout.

    The network keeps order, so numbering transmissions is enough: an ACK gives the highest number
    and the count received, and whatever is missing below the highest is lost. Each arrival is new
    data, because only lost data is sent again.
    """

    def __init__(
        self, engine: Engine, sender: SimulatedHost, receiver: SimulatedHost, random: Random
    ) -> None:
        self.received_bytes = [0]
        self._engine, self._sender, self._receiver, self._random = engine, sender, receiver, random
        self._running = False

    def stop(self) -> None:
        self._running = False

    def start(self) -> None:
        self._running = True
        clock = VirtualClock(self._engine)
        self._window, self._threshold = float(_INITIAL_WINDOW), math.inf
        self._sent = self._resolved = self._acked = self._recover = 0
        self._srtt_s, self._rttvar_s, self._timeouts = math.inf, 0.0, 0
        self._timer = Alarm(clock, self._time_out)
        self._highest = self._received = self._unacked = 0
        self._echo, self._ack_leaves_at = 0.0, 0.0
        self._arrived_at, self._frame_time_s = -math.inf, math.inf
        """The closest that two frames have arrived shows the bottleneck's rate."""
        self._ack_timer = Alarm(clock, self._acknowledge)
        self._engine.after(self._random.uniform(0, 10 * _JITTER_S), self._fill_window)

    def _fill_window(self) -> None:
        while self._running and self._sent - self._resolved < int(self._window):
            self._transmit()
        self._arm_timer()

    def _transmit(self) -> None:
        self._sent += 1
        arrive = partial(self._arrive, self._sent, self._engine.now)
        self._sender.send(
            Frame(self._sender.address, self._receiver.address, MAX_FRAME_BYTES, arrive)
        )

    def _arm_timer(self) -> None:
        if math.isinf(self._srtt_s):
            wait_s = 2.0**self._timeouts
        elif self._timeouts == 0:
            wait_s = 2 * self._srtt_s + _DELAYED_ACK_S
        else:
            rto_s = self._srtt_s + max(_MIN_RTO_MARGIN_S, 4 * self._rttvar_s)
            wait_s = rto_s * 2 ** (self._timeouts - 1)
        self._timer.set(self._engine.now + min(wait_s, 120))

    def _time_out(self) -> None:
        if not self._running:
            return
        if self._timeouts == 1:
            self._threshold = max(2, self._cut_window())
        if self._timeouts >= 1:  # the first expiry sends only a probe
            self._window, self._resolved, self._recover = 1.0, self._sent, self._sent + 1
        self._timeouts = min(self._timeouts + 1, 16)
        self._transmit()
        self._arm_timer()

    def _arrive(self, number: int, sent_at: float) -> None:
        self.received_bytes[0] += MAX_FRAME_BYTES
        now = self._engine.now
        self._frame_time_s, self._arrived_at = min(self._frame_time_s, now - self._arrived_at), now
        after_gap = number != self._highest + 1
        self._highest, self._echo = number, sent_at
        self._received += 1
        self._unacked += 1
        if after_gap or self._unacked >= 2:
            self._acknowledge()
        else:
            self._ack_timer.set(now + _DELAYED_ACK_S)

    def _acknowledge(self) -> None:
        self._unacked = 0
        self._ack_timer.set(math.inf)
        on_ack = partial(self._on_ack, self._highest, self._received, self._echo)
        frame = Frame(self._receiver.address, self._sender.address, _ACK_BYTES, on_ack)
        now = self._engine.now
        jitter_s = self._random.random() * min(max(_JITTER_S, self._frame_time_s), _DELAYED_ACK_S)
        self._ack_leaves_at = max(self._ack_leaves_at + 1e-9, now + jitter_s)
        self._engine.after(self._ack_leaves_at - now, self._receiver.send, frame)

    def _on_ack(self, highest: int, received: int, echo: float) -> None:
        rtt_s = self._engine.now - echo
        if math.isinf(self._srtt_s):
            self._srtt_s, self._rttvar_s = rtt_s, rtt_s / 2
        self._rttvar_s += (abs(rtt_s - self._srtt_s) - self._rttvar_s) / 4
        self._srtt_s += (rtt_s - self._srtt_s) / 8
        delivered, self._acked, self._timeouts = received - self._acked, received, 0
        lost = highest - self._resolved - delivered
        self._resolved = max(self._resolved, highest)
        if lost > 0 and highest > self._recover:
            self._window = self._threshold = max(2, self._cut_window())
            self._recover = self._sent + 1
        elif self._window < self._threshold:
            self._window = min(self._window + delivered, self._threshold)
        elif highest >= self._recover:
            self._grow_window(delivered)
        self._fill_window()

    def _cut_window(self) -> float:
        return self._window / 2

    def _grow_window(self, delivered: int) -> None:
        self._window += delivered / int(self._window)


class CubicFlow(RenoFlow):
    """RFC 9438's window, with fast convergence and without HyStart."""

    _C = 0.4
    _BETA = 0.7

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


TCP_FLOWS = {None: RenoFlow, "reno": RenoFlow, "cubic": CubicFlow}
