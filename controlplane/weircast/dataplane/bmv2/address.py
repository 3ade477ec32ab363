"""Where to reach bmv2."""

from typing import NamedTuple


class Bmv2Address(NamedTuple):
    """A simple_switch_grpc on this machine, started as docs/deployment.md shows."""

    grpc: str
    thrift_port: int
    device_id: int = 1
