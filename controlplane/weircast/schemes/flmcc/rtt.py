"""A receiver's round trip to its source, and its turn to ask for one (section 1.3.2)."""

import math

from weircast.packets.wire import timestamp_us
from weircast.schemes.base import Context
from weircast.schemes.flmcc.messages import (
    MIN_RTT_S,
    ROUND_MASK,
    Extension,
    RttReport,
    echoed_rtt_s,
    held_us,
)
from weircast.schemes.flmcc.params import FlmccParams

STALE_ROUNDS = 2
"""A packet this many rounds behind was overtaken. Any other number starts a round."""


def feedback_delay_s(longest_s: float, x: float, max_receivers: int) -> float:
    return max(longest_s * (1 + math.log(x) / math.log(max_receivers)), 0)  # (2)


class RoundTrip:
    def __init__(self, params: FlmccParams, context: Context) -> None:
        self.params = params
        self.smoothed_s = 0.0
        """Zero until the first packet."""
        self.is_precise = False
        self.report_at = math.inf
        self._context = context
        self._round: int | None = None
        self._latest = 0, 0.0
        """The last data packet's timestamp, and its arrival."""

    def on_join_answered(self, waited_s: float, extension: Extension) -> None:
        """The coarse measure. The wait may include the source's own start, hence the bound."""
        if not self.is_precise:
            self._smooth(max(MIN_RTT_S, min(waited_s, extension.max_rtt_us / 1e6)))

    def on_data(self, sent_us: int, extension: Extension, now: float) -> None:
        if extension.echo_to == self._context.address:
            rtt_s = echoed_rtt_s(extension.echo_us, now)
            if not self.is_precise:
                self.smoothed_s, self.is_precise = 0.0, True
            self._smooth(rtt_s)
        self._latest = sent_us, now
        if self._round is None or (self._round - extension.round) & ROUND_MASK > STALE_ROUNDS:
            self._round = extension.round
            longest_s = self.params.feedback_rtts * extension.max_rtt_us / 1e6
            x = 1 - self._context.random.random()
            self.report_at = now + feedback_delay_s(longest_s, x, self.params.max_receivers)

    def report(self, now: float) -> RttReport:
        assert self._round is not None
        self.report_at = math.inf
        sent_us, arrived = self._latest
        echo_us = held_us(sent_us, now - arrived)
        return RttReport(self._round, self.is_precise, timestamp_us(now), echo_us)

    def _smooth(self, sample_s: float) -> None:
        weight = self.params.rtt_weight if self.smoothed_s else 1
        self.smoothed_s += weight * (sample_s - self.smoothed_s)
