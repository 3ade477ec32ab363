"""The source: turns layers on and off (section 2.3), and shifts bandwidth between them (2.4)."""

import math
from collections.abc import Sequence
from ipaddress import IPv4Address

from weircast.packets.wire import WireError
from weircast.packets.wrapping import elapsed_s
from weircast.schemes.base import Context, Scheme, SourceLaw, Status
from weircast.schemes.gmcc.layer import Layer
from weircast.schemes.gmcc.packets import NOBODY, Message, Notice, Signal
from weircast.schemes.gmcc.params import MAX_RTT_S, GmccParams
from weircast.schemes.gmcc.rate import RateLaw


class GmccSource(SourceLaw):
    params: GmccParams

    def __init__(
        self, law: type[RateLaw], scheme: Scheme, params: GmccParams, context: Context
    ) -> None:
        super().__init__(scheme, params, context)
        self._law = law
        self._layers = {0: Layer(law(params), context.started)}
        """Those that are on. When the basic layer is not, it still sends at `min_rate`."""
        self._shifting: int | None = None
        self._plan()

    @property
    def rates_bps(self) -> Sequence[float]:
        return self._rates_bps

    def retune(self, scheme: Scheme, params: GmccParams) -> None:
        super().retune(scheme, params)
        for layer in self._layers.values():
            layer.law.params = params
        self._plan()

    def on_feedback(self, receiver: int, body: bytes, now: float) -> None:
        signal, index, echo_us, taf = Message.decode(body)
        if index >= self.params.layers or receiver == NOBODY:
            raise WireError("feedback about no layer of this session, or from no address")
        if signal is Signal.CONGESTION:
            rtt_s = elapsed_s(echo_us, now)
            if not 0 <= rtt_s <= MAX_RTT_S:
                raise WireError("the echoed time is not that of a recent packet")
            if self._turn_on(index, now).on_congestion(receiver, taf, rtt_s, now):
                self._begin_control_period(index)
        elif signal is Signal.HEARTBEAT:
            self._turn_on(index, now).on_heartbeat(receiver, now)
        elif (layer := self._layers.get(index)) and layer.keeper == receiver:
            layer.vacate(now)
        self._plan()

    def on_timer(self, now: float) -> None:
        for index, layer in list(self._layers.items()):
            if now >= layer.heard_at + self._patience_s:
                if layer.keeper == NOBODY:
                    del self._layers[index]
                else:
                    layer.vacate(now)
            elif now >= layer.increase_at:
                layer.increase(now)
        self._plan()

    def extension(self, layer: int, sequence: int, now: float) -> bytes:
        if layer not in self._extensions:
            self._extensions[layer] = self._notice(layer).encode()
        return self._extensions[layer]

    def status(self) -> Status:
        status: dict[str, float | str] = {}
        for index, rate_bps in enumerate(self._rates_bps):
            layer = self._layers.get(index)
            cr = str(IPv4Address(layer.keeper)) if layer and layer.cr_taf is not None else ""
            status[f"cr_{index}_host"] = cr
            if layer or rate_bps:
                status[f"layer_{index}_bps"] = rate_bps
        return status

    def _turn_on(self, index: int, now: float) -> Layer:
        if index not in self._layers:
            self._layers[index] = Layer(self._law(self.params), now)
        return self._layers[index]

    def _begin_control_period(self, index: int) -> None:
        """PIBS: a shift lasts from one reduction of its layer to the next, and is the only one."""
        if self._shifting in (None, index):
            shifts = index + 1 in self._layers and self.context.random.random() < self.params.rho
            self._shifting = index if shifts else None

    def _plan(self) -> None:
        """Work out the rates and the next timer, after any change."""
        layers, params = self._layers, self.params
        self.backed_off = not layers
        self._extensions: dict[int, bytes] = {}
        self._rates_bps = rates = [params.min_rate] + [0.0] * (params.layers - 1)
        for index in sorted(layers):
            layers[index].limit(self.context.ceiling_bps - sum(rates[:index]))
            rates[index] = layers[index].rate_bps
        if (lower := self._shifting) is not None:
            if lower + 1 in layers and layers[lower].cr_taf is not None:
                shift_bps = min(params.delta * rates[lower], rates[lower + 1])
                rates[lower] += shift_bps
                rates[lower + 1] -= shift_bps
            else:
                self._shifting = None
        # Arriving data prompts heartbeats, so a very slow session is given longer.
        self._patience_s = params.timeout + 2 * 8 * params.packet_size / sum(rates)
        self.wake_at = min(
            (min(each.increase_at, each.heard_at + self._patience_s) for each in layers.values()),
            default=math.inf,
        )

    def _notice(self, index: int) -> Notice:
        layers = self._layers
        layer = layers.get(index)
        return Notice(
            rate_bps=self._rates_bps[index],
            keeper=layer.keeper if layer else NOBODY,
            cr_taf=layer.cr_taf if layer else None,
            cr_updates=layer.cr_updates if layer else 0,
            active_layers=max(layers, default=0) + 1,
            shifted=index == self._shifting,
            settled=0 in layers
            and all(each.cr_taf is not None or each.met_ceiling for each in layers.values()),
        )
