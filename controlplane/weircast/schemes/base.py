"""What a scheme is: laws that take events and `now`, and that touch no socket and no clock."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from random import Random
from typing import Any, NamedTuple

from weircast.packets.wire import Control, Data
from weircast.schemes.params import Params

Status = Mapping[str, float | str]
"""Values worth plotting, by name. A name that ends in `_host` holds an IPv4 address as text."""


class Exchange(IntEnum):
    """What switches do with FCPs and BCPs. The values are those of the data planes."""

    NONE = 0
    WORST = 1
    """Hop by hop: a switch reports its own queue, and its law hears of its worst child."""
    SUM = 2
    """End to end: a switch reports the sum of its branches, and only sources have a law."""


class Queueing(IntEnum):
    """Where a session's data waits at a port. The values are those of the data planes."""

    SHARED = 0
    """In the queue that unicast uses."""
    PACED = 1
    """In a queue of its own, drained at the controller's rate."""
    METERED = 2
    """Nowhere: what exceeds the controller's rate is dropped, highest layer first."""


class Report(NamedTuple):
    """What a child said in a BCP."""

    depth_bytes: int
    target_bytes: int
    rate_bps: float
    age_rounds: int
    """How many FCPs have left since the one it answers: the round trip, in periods."""

    @property
    def beta(self) -> float:
        return (self.depth_bytes - self.target_bytes) / self.target_bytes


class Round(NamedTuple):
    """One control round at a source or a switch."""

    rate_bps: float
    """The node's present rate, on its fastest port."""
    worst: Report
    """From the child with the largest beta."""
    capacity_bps: Mapping[int, float]
    """What the session may take of each port of its multicastVector."""
    branches: Mapping[int, Report]
    """Each live child's latest report, by port, if the law sets `reads_branches`."""


class HopLaw(ABC):
    """The law that a source and every switch run in a hop-by-hop scheme."""

    reads_branches = False
    headroom = 1.0
    """A node sends this times the law's rate. Its BCPs leave it out, so it does not compound."""

    def __init__(self, params: Any) -> None:
        self.params = params

    @abstractmethod
    def update(self, round: Round, now: float) -> float | Mapping[int, float]:
        """The new rate in bit/s, or one for each port. The caller keeps it within limits."""


@dataclass
class Context:
    """What a law knows of the host that it runs on."""

    address: int
    random: Random
    """The only randomness that a law may use, so that one seed gives one result."""
    started: float
    ceiling_bps: float = math.inf
    """The most data that a source may send now, over all its groups."""


class SourceLaw(ABC):
    """Decides how fast a source sends. The agent reads `rates_bps` after every event."""

    wake_at = math.inf
    """When `on_timer` is due."""
    backed_off = False
    """Set by a law with no FCPs while it has slowed for want of feedback. Users are told."""

    def __init__(self, scheme: "Scheme", params: Any, context: Context) -> None:
        self.scheme = scheme
        self.params = params
        self.context = context

    @property
    @abstractmethod
    def rates_bps(self) -> Sequence[float]:
        """The data rate of each group; zero turns it off."""

    def retune(self, scheme: "Scheme", params: Any) -> None:
        """Go on with other parameters, or as another scheme that has this law."""
        self.scheme = scheme
        self.params = params

    def on_period(self, now: float) -> None:
        """An FCP is about to leave."""
        return

    def on_bcp(self, bcp: Control, age_rounds: int, now: float) -> None:
        """A BCP arrived that is newer than every one before it."""
        return

    def on_feedback(self, receiver: int, body: bytes, now: float) -> None:
        """A receiver sent feedback. Raise WireError if the body makes no sense."""
        return

    def on_timer(self, now: float) -> None:
        return

    def lag(self, group: int) -> float:
        """The part of a gap, from -0.5 to 0.5, by which a group's next packet misses its turn."""
        return 0.0

    def extension(self, layer: int, sequence: int, now: float) -> bytes:
        """The scheme's fields for a data packet about to leave, `extension_bytes` long."""
        return b""

    def status(self) -> Status:
        return {}


class Subscribe(NamedTuple):
    """Receive the lowest `layers` groups, and no others."""

    layers: int
    reason: str


class Send(NamedTuple):
    """Send feedback to a source."""

    source: int
    body: bytes


Actions = Sequence[Subscribe | Send]


class ReceiverLaw:
    """A receiver's decisions. It starts in one group, and this base class stays there."""

    wake_at = math.inf
    """When `on_timer` is due."""

    def __init__(self, params: Any, context: Context) -> None:
        self.params = params
        self.context = context

    def retune(self, params: Any) -> None:
        self.params = params

    def on_data(self, source: int, packet: Data, marked: bool, now: float) -> Actions:
        """Data arrived, perhaps late or twice. Raise WireError if its extension is wrong."""
        return ()

    def on_fcp(self, source: int, fcp: Control, now: float) -> Actions:
        """An FCP arrived. The agent has sent any BCP."""
        return ()

    def on_timer(self, now: float) -> Actions:
        return ()

    def status(self) -> Status:
        return {}


@dataclass(frozen=True)
class Scheme:
    name: str
    params: type[Params]
    source: Callable[["Scheme", Any, Context], SourceLaw]
    receiver: Callable[[Any, Context], ReceiverLaw] = ReceiverLaw
    hop: type[HopLaw] | None = None
    exchange: Exchange = Exchange.NONE
    queueing: Queueing = Queueing.SHARED
    extension_bytes: int = 0
    max_sources: int | None = None

    def __post_init__(self) -> None:
        if self.extension_bytes not in range(256):
            raise ValueError("extension_bytes must be a whole number from 0 to 255")

    def can_become(self, other: "Scheme") -> bool:
        """Whether a running session can change over: both must use the same packets and queues."""
        return (self.source, self.receiver, self.exchange, self.queueing) == (
            other.source,
            other.receiver,
            other.exchange,
            other.queueing,
        )
