"""An FLMCC receiver: a window for each layer, and the choice of layers (section 1.3.4)."""

import math
from dataclasses import dataclass
from typing import Any

from weircast.config.units import format_duration, format_rate, rounded
from weircast.packets.wire import Data
from weircast.schemes.base import Actions, Context, ReceiverLaw, Send, Status, Subscribe
from weircast.schemes.flmcc.messages import Extension
from weircast.schemes.flmcc.params import FlmccParams
from weircast.schemes.flmcc.rtt import RoundTrip
from weircast.schemes.flmcc.window import Window

SILENT_GAPS = 4
"""A layer times out when it brings nothing for a round trip and this many of its packet gaps."""
JOIN_GRACE_S = 1.0
"""Added for a layer's first packet, since a host repeats a lost IGMP report within this time."""
HEADROOM = 2
"""A window stops growing at this many times the size that justifies the next join."""
MIN_LIMIT_PACKETS = 8
"""On a short path that size is so small that every loss would be a timeout."""


@dataclass
class _Layer:
    window: Window
    quiet_since: float
    joined_at: float | None
    """None once a packet has come."""


def _shown(rate_bps: float) -> str:
    return format_rate(rounded(rate_bps))


class FlmccReceiver(ReceiverLaw):
    params: FlmccParams

    def __init__(self, params: FlmccParams, context: Context) -> None:
        super().__init__(params, context)
        self._rtt = RoundTrip(params, context)
        self._layers = [_Layer(Window(params), context.started, context.started)]
        self._allowed = params.layers_within(params.max_rate)
        self._source = 0
        self._epoch: int | None = None
        self._heard_at = context.started
        self._check_silence_at = -math.inf
        self._samples_seen = 0
        """The top layer's count when a choice was last made. Each choice awaits a new sample."""

    def retune(self, params: Any) -> None:
        self.params = self._rtt.params = params
        self._allowed = params.layers_within(params.max_rate)
        for layer in self._layers:
            layer.window.params = params
        self._limit_windows()
        self._set_timer()

    def on_data(self, source: int, packet: Data, marked: bool, now: float) -> Actions:
        extension = Extension.decode(packet.extension)
        self._rtt.on_data(packet.sent_us, extension, now)
        self._source, self._heard_at = source, now
        if packet.epoch != self._epoch:
            self._follow_new_source(packet.epoch, now)
        if packet.layer < len(self._layers):
            self._feed(self._layers[packet.layer], packet.sequence, marked, extension, now)
        actions = self._choose_layers(extension.layers, now)
        self._set_timer()
        return actions

    def on_timer(self, now: float) -> Actions:
        actions: list[Send | Subscribe] = []
        if now >= self._rtt.report_at:
            actions.append(Send(self._source, self._rtt.report(now).encode()))
        if now >= self._give_up_at():
            reason = f"no data for {format_duration(self.params.timeout)}"
            actions += self._subscribe(1, reason, now)
        self._set_timer()
        return actions

    def status(self) -> Status:
        if not self._rtt.smoothed_s:
            return {}
        top = self._layers[-1].window
        return {
            "estimate_bps": top.estimate_bps,
            "rtt_s": self._rtt.smoothed_s,
            "window_packets": top.cwnd,
        }

    def _give_up_at(self) -> float:
        return self._heard_at + self.params.timeout if len(self._layers) > 1 else math.inf

    def _set_timer(self) -> None:
        self.wake_at = min(self._rtt.report_at, self._give_up_at())

    def _follow_new_source(self, epoch: int, now: float) -> None:
        """Neither the pause before a restart nor the jump in numbers is congestion."""
        self._epoch = epoch
        for layer in self._layers:
            layer.window.resynchronize()
            layer.quiet_since = now

    def _feed(
        self, layer: _Layer, sequence: int, marked: bool, extension: Extension, now: float
    ) -> None:
        if layer.joined_at is not None:
            self._rtt.on_join_answered(now - layer.joined_at, extension)
            layer.joined_at, layer.quiet_since = None, now
            self._check_silence_at = now
        if now >= self._check_silence_at:
            self._time_out_silent_layers(now)
            self._limit_windows()
        if layer.window.on_packet(sequence, marked, self._rtt.smoothed_s, now):
            layer.quiet_since = now

    def _time_out_silent_layers(self, now: float) -> None:
        """Judged when a packet comes, which tells a restarted source from a congested path."""
        rtt_s, self._check_silence_at = self._rtt.smoothed_s, math.inf
        for index, layer in enumerate(self._layers):
            patience_s = rtt_s + SILENT_GAPS * self.params.gap_s(index)
            if layer.joined_at is not None:
                patience_s += JOIN_GRACE_S
            if now >= layer.quiet_since + patience_s:
                layer.window.on_silence(rtt_s, now)
                layer.quiet_since = now
            self._check_silence_at = min(self._check_silence_at, layer.quiet_since + patience_s)

    def _join_above_bps(self) -> float:
        return self.params.damping * self.params.band_top_bps(len(self._layers) - 1)

    def _limit_windows(self) -> None:
        needed = self._join_above_bps() * self._rtt.smoothed_s / (8 * self.params.packet_size)
        for layer in self._layers:
            layer.window.limit = max(MIN_LIMIT_PACKETS, HEADROOM * needed)

    def _choose_layers(self, sent: int, now: float) -> Actions:
        params, count, top = self.params, len(self._layers), self._layers[-1].window
        if count > sent:
            return self._subscribe(sent, f"the source sends only {sent} of its layers", now)
        if count > self._allowed:
            return self._subscribe(self._allowed, f"max_rate is {_shown(params.max_rate)}", now)
        if top.samples == self._samples_seen:
            return ()
        self._samples_seen = top.samples
        estimate_bps = top.estimate_bps
        bottom_bps = params.band_top_bps(count - 2)
        if estimate_bps < bottom_bps:
            count, verdict = count - 1, f"below {_shown(bottom_bps)}"
        elif estimate_bps > self._join_above_bps() and count < min(sent, self._allowed):
            count, verdict = count + 1, f"above {_shown(self._join_above_bps())}"
        else:
            return ()
        return self._subscribe(count, f"estimate {_shown(estimate_bps)} is {verdict}", now)

    def _subscribe(self, count: int, reason: str, now: float) -> Actions:
        if count > len(self._layers):
            self._layers.append(_Layer(self._layers[-1].window.for_next_layer(), now, now))
        del self._layers[count:]
        self._samples_seen = self._layers[-1].window.samples
        self._check_silence_at = now
        return (Subscribe(count, reason),)
