"""What a receiver asks of the rule that estimates its rate and chooses its layers."""

from abc import ABC, abstractmethod

from weircast.config.units import format_rate, rounded
from weircast.packets.wire import Data
from weircast.schemes.base import Subscribe
from weircast.schemes.flmcc.gaps import Gaps
from weircast.schemes.flmcc.params import FlmccParams
from weircast.schemes.flmcc.rtt import RoundTrip
from weircast.schemes.flmcc.window import Window


def shown(rate_bps: float) -> str:
    return format_rate(rounded(rate_bps))


class Rule(ABC):
    def __init__(self, params: FlmccParams, rtt: RoundTrip) -> None:
        self.params = params
        self.windows = [Window(params)]
        self._rtt = rtt

    @property
    @abstractmethod
    def estimate_bps(self) -> float:
        """What TCP would get on this path."""

    @abstractmethod
    def on_packet(self, packet: Data, gaps: Gaps, marked: bool, now: float) -> None:
        """A packet came that is news to `gaps`, which are its layer's."""

    @abstractmethod
    def on_silence(self, layer: int, now: float) -> None: ...

    @abstractmethod
    def choose(self, most: int, now: float) -> Subscribe | None:
        """A change to no more than `most` layers, if one is due."""

    @abstractmethod
    def hold(self, layers: int) -> None:
        """The receiver now has this many layers, whoever chose them."""

    def retune(self, params: FlmccParams) -> None:
        self.params = params
        for window in self.windows:
            window.params = params

    def _because(self, layers: int, side: str, bound_bps: float) -> Subscribe:
        reason = f"estimate {shown(self.estimate_bps)} is {side} {shown(bound_bps)}"
        return Subscribe(layers, reason)
