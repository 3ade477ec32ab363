"""The paper's rule: a window for each layer, and one layer at a time (sections 1.3.1 to 1.3.4)."""

from weircast.packets.wire import Data
from weircast.schemes.base import Subscribe
from weircast.schemes.flmcc.gaps import Gaps
from weircast.schemes.flmcc.rule import Rule


class PaperRule(Rule):
    _samples_seen = 0
    """The top layer's count when a choice was last made. Each choice awaits a new sample."""

    @property
    def estimate_bps(self) -> float:
        return self.windows[-1].estimate_bps

    def on_packet(self, packet: Data, gaps: Gaps, marked: bool, now: float) -> None:
        window, in_order = self.windows[packet.layer], gaps.add(packet.sequence, now)
        rtt_s = self._rtt.smoothed_s
        if window.is_paused(now):  # losses within a round trip are one event
            gaps.give_up()
        elif marked:
            gaps.give_up()
            window.on_loss(0, rtt_s, now)
        else:
            window.count_packets(in_order, rtt_s)
            if gaps.is_loss:
                window.on_loss(gaps.give_up().past, rtt_s, now)

    def on_silence(self, layer: int, now: float) -> None:
        self.windows[layer].on_silence(self._rtt.smoothed_s, now)

    def choose(self, most: int, now: float) -> Subscribe | None:
        layers, samples = len(self.windows), self.windows[-1].samples
        if samples == self._samples_seen:
            return None
        self._samples_seen, estimate_bps = samples, self.estimate_bps
        if estimate_bps < (bottom_bps := self.params.band_top_bps(layers - 2)):
            return self._because(layers - 1, "below", bottom_bps)
        if estimate_bps > (top_bps := self.params.join_above_bps(layers - 1)) and layers < most:
            return self._because(layers + 1, "above", top_bps)
        return None

    def hold(self, layers: int) -> None:
        while len(self.windows) < layers:
            self.windows.append(self.windows[-1].for_next_layer())
        del self.windows[layers:]
        self._samples_seen = self.windows[-1].samples
