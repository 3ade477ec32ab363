"""A receiver's part in learning the path from its parent, for one source."""

from random import Random

from weircast.packets import stamps
from weircast.packets.stamps import Arrival, Stamp
from weircast.packets.wire import Control
from weircast.packets.wrapping import timestamp_us
from weircast.paths.estimator import Estimator
from weircast.paths.turns import Turns
from weircast.schemes.params import ExchangeParams


class Upstream:
    def __init__(
        self, address: int, params: ExchangeParams, random: Random, *, summed: bool
    ) -> None:
        self._summed = summed
        self._estimator = Estimator(params.packet_size, params.path.hop_rtt, params.period)
        self._turns = Turns(address, random)
        self._marks = 0

    def observe(self, stamp: Stamp, arrived_bytes: int, marked: bool, arrived: float) -> None:
        self._marks += marked
        counts = arrived_bytes, timestamp_us(arrived), self._marks
        self._estimator.observe(Arrival(stamp.sent_bytes, stamp.time_us, *counts, stamp.rtt_units))

    def answer(self, stamp: Stamp, bcp: Control, period_s: float, now: float) -> Control | None:
        """The BCP with what has been learned, or None while a slower receiver speaks for this."""
        path = stamps.to_coarse(self._estimator.limit_bps)
        bcp = stamps.with_path(bcp, path, stamp.flags, summed=self._summed)
        pace = stamps.pace_of(bcp, summed=self._summed)
        return bcp if self._turns.is_due(stamp, pace, period_s, now) else None
