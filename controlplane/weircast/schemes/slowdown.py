"""Shortens a default queue target, which the configured rates gave, when the path is slower."""

import math

from weircast.schemes.params import ExchangeParams

_LEAST_CHANGE = 0.8
"""In halvings. A target that followed every swing of the rate would unsettle the law."""
_LEAST_PACKETS = 4


class Slowdown:
    def __init__(self) -> None:
        self._halvings = 0

    def follow(self, configured_bps: float, found_bps: float) -> None:
        halvings = math.log2(max(1, configured_bps / found_bps))
        if abs(halvings - self._halvings) > _LEAST_CHANGE:
            self._halvings = round(halvings)

    def target_bytes(self, params: ExchangeParams) -> int:
        desired: int = params.desired
        if "desired" in params.model_fields_set:
            return desired
        return max(desired >> self._halvings, min(desired, _LEAST_PACKETS * params.packet_size))
