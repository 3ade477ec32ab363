"""An FLMCC receiver: watches its layers and its source, and lets a rule choose among them."""

import math
from dataclasses import dataclass, field
from typing import Any

from weircast.config.units import format_duration
from weircast.packets.wire import Data
from weircast.schemes.base import Actions, Context, ReceiverLaw, Send, Status, Subscribe
from weircast.schemes.flmcc.gaps import Gaps
from weircast.schemes.flmcc.messages import Extension
from weircast.schemes.flmcc.paper import PaperRule
from weircast.schemes.flmcc.params import FlmccParams
from weircast.schemes.flmcc.rtt import RoundTrip
from weircast.schemes.flmcc.rule import Rule, shown
from weircast.schemes.flmcc.steady import SteadyRule

SILENT_GAPS = 4
"""A layer times out when it brings nothing for a round trip and this many of its packet gaps."""
JOIN_GRACE_S = 1.0
"""Added for a layer's first packet, since a host repeats a lost IGMP report within this time."""

RULES: dict[str, type[Rule]] = {"paper": PaperRule, "steady": SteadyRule}


@dataclass
class _Layer:
    quiet_since: float
    joined_at: float | None
    """None once a packet has come."""
    gaps: Gaps = field(default_factory=Gaps)


class FlmccReceiver(ReceiverLaw):
    params: FlmccParams

    def __init__(self, params: FlmccParams, context: Context) -> None:
        super().__init__(params, context)
        self._rtt = RoundTrip(params, context)
        self._layers = [_Layer(context.started, context.started)]
        self._rule = RULES[params.rule](params, self._rtt)
        self._allowed = params.layers_within(params.max_rate)
        self._source = 0
        self._epoch: int | None = None
        self._heard_at = context.started
        self._check_silence_at = -math.inf

    def retune(self, params: Any) -> None:
        if params.rule != self.params.rule:
            self._rule = RULES[params.rule](params, self._rtt)
            self._rule.hold(len(self._layers))
        self.params = self._rtt.params = params
        self._allowed = params.layers_within(params.max_rate)
        self._rule.retune(params)
        self._limit_windows()
        self._set_timer()

    def on_data(self, source: int, packet: Data, marked: bool, now: float) -> Actions:
        extension = Extension.decode(packet.extension)
        if packet.epoch != self._epoch:
            self._follow_new_source(packet.epoch, now)
        self._rtt.on_data(packet.sent_us, extension, now)
        self._source, self._heard_at = source, now
        if packet.layer < len(self._layers):
            self._feed(packet, marked, extension, now)
        actions = self._choose_layers(extension.layers, now)
        self._set_timer()
        return actions

    def on_timer(self, now: float) -> Actions:
        actions: list[Send | Subscribe] = []
        if now >= self._rtt.report_at:
            actions.append(Send(self._source, self._rtt.report(now).encode()))
        if now >= self._give_up_at():
            reason = f"no data for {format_duration(self.params.timeout)}"
            actions.append(self._subscribe(Subscribe(1, reason), now))
        self._set_timer()
        return actions

    def status(self) -> Status:
        if not self._rtt.smoothed_s:
            return {}
        return {
            "estimate_bps": self._rule.estimate_bps,
            "rtt_s": self._rtt.smoothed_s,
            "window_packets": self._rule.windows[-1].cwnd,
        }

    def _give_up_at(self) -> float:
        return self._heard_at + self.params.timeout if len(self._layers) > 1 else math.inf

    def _set_timer(self) -> None:
        self.wake_at = min(self._rtt.report_at, self._give_up_at())

    def _follow_new_source(self, epoch: int, now: float) -> None:
        """Neither the pause before a restart nor the jump in numbers is congestion."""
        self._epoch = epoch
        self._rtt.on_new_source()
        for layer in self._layers:
            layer.gaps.resynchronize()
            layer.quiet_since = now

    def _feed(self, packet: Data, marked: bool, extension: Extension, now: float) -> None:
        layer = self._layers[packet.layer]
        if layer.joined_at is not None:
            self._rtt.on_join_answered(now - layer.joined_at, extension)
            layer.joined_at, layer.quiet_since = None, now
            self._check_silence_at = now
        if now >= self._check_silence_at:
            self._time_out_silent_layers(now)
            self._limit_windows()
        if layer.gaps.is_news(packet.sequence):
            self._rule.on_packet(packet, layer.gaps, marked, now)
            layer.quiet_since = now

    def _time_out_silent_layers(self, now: float) -> None:
        """Judged when a packet comes, which tells a restarted source from a congested path."""
        rtt_s, self._check_silence_at = self._rtt.smoothed_s, math.inf
        for index, layer in enumerate(self._layers):
            patience_s = rtt_s + SILENT_GAPS * self.params.gap_s(index)
            if layer.joined_at is not None:
                patience_s += JOIN_GRACE_S
            if now >= layer.quiet_since + patience_s:
                self._rule.on_silence(index, now)
                layer.gaps.resynchronize()
                layer.quiet_since = now
            self._check_silence_at = min(self._check_silence_at, layer.quiet_since + patience_s)

    def _limit_windows(self) -> None:
        join_above_bps = self.params.join_above_bps(len(self._layers) - 1)
        for window in self._rule.windows:
            window.limit_for(join_above_bps, self._rtt.smoothed_s)

    def _choose_layers(self, sent: int, now: float) -> Actions:
        count, most = len(self._layers), min(sent, self._allowed)
        if count > sent:
            change = Subscribe(sent, f"the source sends only {sent} of its layers")
        elif count > most:
            change = Subscribe(most, f"max_rate is {shown(self.params.max_rate)}")
        elif chosen := self._rule.choose(most, now):
            change = chosen
        else:
            return ()
        return (self._subscribe(change, now),)

    def _subscribe(self, change: Subscribe, now: float) -> Subscribe:
        self._layers += [_Layer(now, now) for _ in range(len(self._layers), change.layers)]
        del self._layers[change.layers :]
        self._rule.hold(change.layers)
        self._check_silence_at = now
        return change
