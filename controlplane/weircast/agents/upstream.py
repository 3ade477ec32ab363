"""A receiver's part in learning the path from its parent, for one source."""

import math
from random import Random

from weircast.packets import stamps
from weircast.packets.rates import to_coarse
from weircast.packets.stamps import Stamp
from weircast.packets.wire import Control
from weircast.packets.wrapping import distance, timestamp_us
from weircast.paths.estimator import Estimator
from weircast.paths.turns import Turns
from weircast.schemes.params import MAX_RATE_BPS, ExchangeParams


class Upstream:
    def __init__(
        self,
        address: int,
        params: ExchangeParams,
        random: Random,
        *,
        summed: bool,
        excused_loss: float,
    ) -> None:
        self._summed = summed
        self._estimator = Estimator(
            params.packet_size, params.path.hop_rtt, params.period, excused_loss
        )
        self._turns = Turns(address, random)
        self._marks = 0
        self._sent_bytes = self._arrived_bytes = 0
        self._arrived_at = -math.inf
        """These three are of the last stamp."""

    def observe(self, stamp: Stamp, arrived_bytes: int, marked: bool, arrived: float) -> int:
        """Returns the bytes that the parent has sent since its last stamp, and that never came."""
        lost_bytes = 0
        if (then := self._arrived_at) > -math.inf:
            sent_bytes = distance(self._sent_bytes, stamp.sent_bytes)
            if 0 <= 8 * sent_bytes <= MAX_RATE_BPS * (arrived - then):  # or the parent restarted
                lost_bytes = sent_bytes - (arrived_bytes - self._arrived_bytes)
        self._sent_bytes, self._arrived_bytes = stamp.sent_bytes, arrived_bytes
        self._arrived_at = arrived
        self._marks += marked
        arrival = stamp.arrival(arrived_bytes, timestamp_us(arrived), self._marks)
        self._estimator.observe(arrival, arrived)
        return lost_bytes

    def answer(self, stamp: Stamp, bcp: Control, period_s: float, now: float) -> Control | None:
        """The BCP with what has been learned, or None while a slower receiver speaks for this."""
        path = to_coarse(self._estimator.limit_bps)
        bcp = stamps.with_path(bcp, path, stamp.flags, summed=self._summed)
        pace = stamps.pace_of(bcp, summed=self._summed)
        return bcp if self._turns.is_due(stamp, pace, period_s, now) else None
