"""What an experiment needs of a target. The simulation and the emulation both provide it."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from enum import Enum
from typing import Protocol

from weircast.agents.receiver import Receiver, ReceiverTransport
from weircast.agents.source import Source, SourceTransport
from weircast.controller.config import SwitchConfig
from weircast.dataplane.base import DataPlane, Drop, PortLoad, QueueLoad
from weircast.runtime.clock import Clock
from weircast.runtime.sockets import Address
from weircast_testbed.hop_counters import HopCounters
from weircast_testbed.scenario.links import Hop, LinkState
from weircast_testbed.scenario.model import Flow
from weircast_testbed.traffic import Trips


class HiddenDrop(Enum):
    """The reasons for a drop that no data plane has."""

    CODEL = 1


Reason = Drop | HiddenDrop
QUEUE_DROPS: tuple[Reason, ...] = Drop.QUEUE_FULL, Drop.RED, HiddenDrop.CODEL


def in_series(port: PortLoad | None, hidden: QueueLoad) -> PortLoad:
    """A hidden queue, with the port of the node that feeds it, unless that is a plain switch."""
    if port is None:
        return PortLoad(hidden.sent_bytes, 0, hidden, {}, 0)
    shared = QueueLoad(hidden.sent_bytes, hidden.depth_bytes + port.shared.depth_bytes)
    return port._replace(sent_bytes=hidden.sent_bytes, shared=shared)


class RunningFlow(Protocol):
    @property
    def received_bytes(self) -> Sequence[int]:
        """By each of its receivers, in whole Ethernet frames."""

    def start(self) -> None:
        """A ping, or a flow with a size, is started for each ping or transfer, and not stopped."""

    def stop(self) -> None: ...


class UdpPort(Protocol):
    @property
    def number(self) -> int: ...

    def send(self, address: Address, datagram: bytes) -> None: ...

    def close(self) -> None: ...


class Network(Protocol):
    @property
    def clock(self) -> Clock: ...

    @property
    def time_scale(self) -> float: ...

    @property
    def slack_s(self) -> float:
        """How late the machine may be in handling a packet, in a run that is still faithful."""

    @property
    def switches(self) -> Mapping[str, tuple[SwitchConfig, DataPlane]]:
        """All but the plain ones."""

    def attach_source(self, source: Source) -> SourceTransport: ...

    def attach_receiver(self, receiver: Receiver) -> ReceiverTransport: ...

    def catch_up(self, receiver: Receiver) -> None:
        """Have it count all that has reached its host."""

    def open_flow(self, flow: Flow, number: int, trips: Trips) -> RunningFlow:
        """One of the flow's `count` connections."""

    def open_port(self, host: str, hear: Callable[[bytes, Address], None]) -> UdpPort:
        """For unicast datagrams. `hear` gets each, with its sender."""

    def set_link(self, hop: Hop, state: LinkState) -> None:
        """Change one direction of a link. A switch's controller changes its own port's rate."""

    def load(self, hop: Hop) -> PortLoad: ...

    def hop_reader(self, hops: Sequence[Hop]) -> Callable[[], list[HopCounters]]:
        """Those that leave one switch are read together."""

    def drops(self, hops: Sequence[Hop]) -> Counter[tuple[Hop, Reason]]:
        """At the queues that no controller counts: the hosts' and the hidden ones."""
