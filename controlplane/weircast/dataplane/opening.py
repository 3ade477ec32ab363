"""Opens a real data plane on a switch's interfaces, and puts their qdiscs back afterward."""

from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from typing import Protocol

from weircast.dataplane.base import DataPlane, Port
from weircast.dataplane.bmv2.address import Bmv2Address
from weircast.runtime.realtime import RealClock


class RealDataPlane(DataPlane, Protocol):
    @property
    def is_away(self) -> bool:
        """Whether it is out of reach for now, and so neither sends nor hears frames."""

    async def open(self) -> None: ...

    async def close(self) -> None: ...

    async def settled(self) -> None:
        """Wait until the switch holds all that was committed."""

    def set_port(self, number: int, port: Port) -> None:
        """Add a port, or change its rate and queue."""

    def remove_port(self, number: int) -> None:
        """No tree or route may lead there. Its interface need not exist any more."""

    def set_bridge(self, open_ports: frozenset[int] | None) -> None:
        """What is not a session's is bridged among these, and the rest are blocked.

        With None, it goes by routes.
        """

    def forget_stations(self) -> None:
        """Have the bridge learn every address again."""

    def sightings(self) -> Mapping[int, frozenset[int]]:
        """For each channel, where its watched trees' packets came in since the last call."""

    def lost_packets(self) -> int:
        """How many the machine lost before the program saw them."""


@asynccontextmanager
async def open_dataplane(
    address: int, ports: Mapping[int, Port], clock: RealClock, bmv2: Bmv2Address | None
) -> AsyncIterator[RealDataPlane]:
    """With no bmv2, the data plane is eBPF."""
    dataplane: RealDataPlane
    # Each is imported only here, so that neither needs the other's libraries.
    if bmv2:
        from weircast.dataplane.bmv2.dataplane import Bmv2DataPlane

        dataplane = Bmv2DataPlane(address, ports, clock, bmv2)
    else:
        from weircast.dataplane.ebpf.dataplane import EbpfDataPlane

        dataplane = EbpfDataPlane(address, ports, clock)
    try:
        await dataplane.open()
        yield dataplane
    finally:
        await dataplane.close()
