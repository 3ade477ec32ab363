"""Opens a real data plane on a switch's interfaces, and puts their qdiscs back afterward."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import NamedTuple, Protocol

from weircast.controller.config import SwitchConfig
from weircast.dataplane.base import DataPlane
from weircast.realtime import RealClock


class Bmv2Address(NamedTuple):
    """A simple_switch_grpc on this machine, started as docs/deployment.md shows."""

    grpc: str
    thrift_port: int
    device_id: int = 1


class RealDataPlane(DataPlane, Protocol):
    async def open(self) -> None: ...

    async def close(self) -> None: ...

    async def settled(self) -> None:
        """Wait until the switch holds all that was committed."""

    def lost_packets(self) -> int:
        """How many the machine lost before the program saw them."""


@asynccontextmanager
async def open_dataplane(
    config: SwitchConfig, clock: RealClock, bmv2: Bmv2Address | None
) -> AsyncIterator[RealDataPlane]:
    """With no bmv2, the data plane is eBPF."""
    config.check_limits()
    dataplane: RealDataPlane
    # Each is imported only here, so that neither needs the other's libraries.
    if bmv2:
        from weircast.dataplane.bmv2.dataplane import Bmv2DataPlane

        dataplane = Bmv2DataPlane(config.address, config.ports, clock, bmv2)
    else:
        from weircast.dataplane.ebpf.dataplane import EbpfDataPlane

        dataplane = EbpfDataPlane(config.address, config.ports, clock)
    try:
        await dataplane.open()
        yield dataplane
    finally:
        await dataplane.close()
