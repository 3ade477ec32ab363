"""What a controller asks of a data plane. Times and rates are the scenario's, never the wall's."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from ipaddress import IPv4Network
from typing import NamedTuple, Protocol

from weircast.dataplane.red import Red
from weircast.packets.stamps import Arrival
from weircast.packets.wire import U32
from weircast.paths.slowest import PathReport
from weircast.schemes.base import Exchange, Queueing, Report

PATIENCE_ROUNDS = 3
"""A round that stays open for more FCPs than this closes without its silent branches."""


class Drop(IntEnum):
    """Why a packet was dropped. docs/data-planes.md explains each.

    METER, QUEUE_FULL and RED count at the port that it was to leave by, and the rest where it came.
    """

    NOT_IPV4 = 1
    MALFORMED = 2
    BAD_CHECKSUM = 3
    TTL_EXPIRED = 4
    BAD_VERSION = 5
    CONTROL_FRAGMENT = 6
    CONTROL_OPTIONS = 7
    NO_ROUTE = 8
    UNKNOWN_SESSION = 9
    WRONG_PORT = 10
    NO_BRANCH = 11
    BCP_OFF_TREE = 12
    BCP_STALE = 13
    CONTROL_FLOOD = 14
    METER = 15
    QUEUE_FULL = 16
    RED = 17
    BLOCKED = 18


@dataclass(frozen=True)
class Port:
    interface: str
    rate_bps: float
    queue_bytes: int
    """The limit of each of the port's queues."""
    red: Red | None = None


class Channel(NamedTuple):
    """One source of one session."""

    id: int
    session: int
    source: int
    group: int
    """The session's first group, which carries the FCPs."""
    exchange: Exchange
    queueing: Queueing
    queue: int
    """Names the session queue. Channels that share one give the same number."""
    packet_bytes: int
    period_s: float = 0.0
    timeout_rounds: int = 0
    target_bytes: int = 0
    """Stamped into BCPs, as is `rate_bps`."""
    rate_bps: float = 0.0
    owns_queue: bool = True
    """No other channel shares the queue."""
    path_bps: float = math.inf
    """What the path from the parent can carry. BCPs tell the parent."""

    @property
    def period_us(self) -> int:
        return min(U32, round(1e6 * self.period_s))


class Tree(NamedTuple):
    """Where one source's packets to one group come in and go out."""

    source: int
    group: int
    channel: int
    upstream: int | None
    """None while the source's port is dead, or not yet known."""
    ports: frozenset[int]
    """The multicastVector."""
    is_watched: bool = False
    """Whether to note the ports that its packets come in by, so that `upstream` can be learned."""


class Meter(NamedTuple):
    """A session's rate on one port. For a paced session it is also the queue's drain rate."""

    rate_bps: float
    burst_bytes: int
    layer_step_bytes: int = 0
    """A packet of layer n passes only if it leaves n steps in the bucket."""


OTHER_GROUPS = 0
"""Stands for every group that has no entry of its own."""


class Group(NamedTuple):
    """Where multicast that is no session's goes."""

    address: int
    slot: int
    """Numbers its counters and meters, which are not cleared for the next group that has it."""
    ports: frozenset[int]
    meters: Mapping[int, Meter]
    """By port. On the others, all of it passes."""


class GroupLoad(NamedTuple):
    """What a slot has offered one port."""

    offered_bytes: int
    dropped: int
    """The packets that its meter refused."""
    source: int
    group: int
    """These two are of the latest packet."""


class RoundEvent(NamedTuple):
    channel: int
    round: int
    """The latest FCP."""
    received: frozenset[int]
    """The receivedVector. It lacks branches only if the round timed out or they are silent."""
    worst: Report | None
    closed_at: float


class Paths(NamedTuple):
    """What a channel's control packets last said of the paths to and from the switch."""

    round: int
    """The latest FCP."""
    arrival: Arrival | None
    """None until a stamped FCP has come."""
    reports: dict[int, PathReport]
    """From the ports that have answered."""


class QueueLoad(NamedTuple):
    sent_bytes: int
    depth_bytes: int


class PortLoad(NamedTuple):
    """A port's counters and queues, as they are now."""

    sent_bytes: int
    control_bytes: int
    shared: QueueLoad
    """With the expedited queue."""
    queues: Mapping[int, QueueLoad]
    overflow_bytes: int
    """Session data that has passed its own queue or meter, and waits for the link."""

    @property
    def depth_bytes(self) -> int:
        own = sum([queue.depth_bytes for queue in self.queues.values()])
        return own + self.shared.depth_bytes + self.overflow_bytes


class Listener(Protocol):
    def on_round(self, event: RoundEvent) -> None: ...

    def on_igmp(self, port: int, frame: bytes) -> None:
        """Or PIM, or on a bridge a probe for loops."""

    def on_rates_applied(self, closed_at: float) -> None:
        """The rates from the round that closed at this time are now in force."""


class DataPlane(Protocol):
    """Setters are idempotent, and take effect together at `commit`, or sooner."""

    @property
    def warnings(self) -> Sequence[str]:
        """Limits that its traffic has met, and connections lost and regained, oldest first."""

    def listen(self, listener: Listener) -> None: ...

    def set_port_rate(self, port: int, rate_bps: float) -> None: ...

    def set_route(self, prefix: IPv4Network, port: int) -> None: ...

    def remove_route(self, prefix: IPv4Network) -> None: ...

    def set_channel(self, channel: Channel) -> None: ...

    def remove_channel(self, number: int) -> None:
        """With its trees and meters. The number may then be given to another."""

    def set_tree(self, tree: Tree) -> None: ...

    def set_meter(self, queue: int, port: int, meter: Meter) -> None: ...

    def set_allowance(self, port: int, part: float) -> None:
        """Within this part of the port, the shared queue goes ahead of the sessions."""

    def set_group(self, group: Group) -> None: ...

    def remove_group(self, address: int) -> None: ...

    def commit(self, round_closed_at: float | None = None) -> None: ...

    def send(self, port: int, frame: bytes) -> None:
        """Send a control frame."""

    def branches(self, event: RoundEvent) -> Mapping[int, Report]:
        """The latest report from each port that answered in a round."""

    def paths(self, channel: int, ports: frozenset[int]) -> Paths | None:
        """None while the data plane is away."""

    def loads(self, ports: Iterable[int]) -> dict[int, PortLoad]:
        """Several at once, since each question to a data plane may be slow."""

    def group_loads(self, places: Sequence[tuple[int, int]]) -> Sequence[GroupLoad] | None:
        """For each slot and port. None while the data plane is away."""

    def thinned(self, queue: int, port: int) -> int:
        """How many packets the meter of a `METERED` session has dropped at this port."""

    def drops(self) -> Mapping[tuple[int, Drop], int]:
        """The counters that are not zero, by port and reason."""
