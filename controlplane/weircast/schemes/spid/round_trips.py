"""Measures each receiver's round trip, which a sum of BCPs cannot carry."""

import struct
from collections import Counter, deque
from dataclasses import dataclass

from weircast.packets import wire
from weircast.packets.stamps import Stamp
from weircast.packets.wrapping import elapsed_s
from weircast.schemes.base import Actions, Context, ReceiverLaw, Send
from weircast.schemes.spid.gains import whole_periods
from weircast.schemes.spid.params import SpiParams

_ECHO = struct.Struct("!I")
"""The `sent_us` of the FCP that it answers."""

FIRST_ECHO_WITHIN = 0.25
"""The part of an interval over which first echoes are spread, so that they do not come at once."""
SAMPLES_KEPT = 4
"""A round trip is the least of this many. A receiver that misses as many in a row is forgotten."""
HYSTERESIS_PERIODS = 1.0
"""How far a round trip must move before its receiver changes group."""
MAX_RECEIVERS = 0xFFFF


class EchoingReceiver(ReceiverLaw):
    params: SpiParams

    def __init__(self, params: SpiParams, context: Context) -> None:
        super().__init__(params, context)
        self._echoed_at: dict[int, float] = {}

    def on_fcp(self, source: int, fcp: wire.Control, now: float) -> Actions:
        stamp, interval_s = Stamp.of(fcp), self.params.echo_interval
        if stamp and stamp.follows_another(self.context.address):
            return ()  # the sums count only the receiver that the port follows
        if source not in self._echoed_at:
            wait_s = self.context.random.uniform(0, FIRST_ECHO_WITHIN * interval_s)
            self._echoed_at[source] = now + wait_s - interval_s
        if now - self._echoed_at[source] < interval_s:
            return ()
        self._echoed_at[source] = now
        return (Send(source, _ECHO.pack(fcp.sent_us)),)


@dataclass
class _Echoes:
    samples_s: deque[float]
    heard_at: float = 0.0
    rtt_periods: int = 0


class RoundTrips:
    """What a source has learnt from echoes."""

    def __init__(self) -> None:
        self._receivers: dict[int, _Echoes] = {}

    def hear(self, receiver: int, body: bytes, params: SpiParams, now: float) -> None:
        if len(body) != _ECHO.size:
            raise wire.WireError(f"an echo has {_ECHO.size} bytes")
        rtt_s = elapsed_s(_ECHO.unpack(body)[0], now)
        if not 0 <= rtt_s <= params.timeout:
            raise wire.WireError("an echo of no recent FCP")
        if receiver not in self._receivers:
            if len(self._receivers) >= MAX_RECEIVERS:
                raise wire.WireError("more receivers than a BCP can count")
            self._receivers[receiver] = _Echoes(deque(maxlen=SAMPLES_KEPT))
        echoes = self._receivers[receiver]
        echoes.samples_s.append(rtt_s)
        echoes.heard_at = now

    def review(self, params: SpiParams, now: float) -> Counter[int]:
        """Forget the silent, and count the rest by round trip in periods."""
        since = now - SAMPLES_KEPT * (params.echo_interval + params.period)
        self._receivers = {k: v for k, v in self._receivers.items() if v.heard_at >= since}
        for echoes in self._receivers.values():
            rtt_s, before = min(echoes.samples_s), echoes.rtt_periods
            if not before or abs(rtt_s / params.period - before) > HYSTERESIS_PERIODS:
                echoes.rtt_periods = whole_periods(rtt_s, params.period)
        return Counter(echoes.rtt_periods for echoes in self._receivers.values())
