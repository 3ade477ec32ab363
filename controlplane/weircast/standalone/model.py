"""The shape of a node's config file. config.py checks that its parts fit together."""

import re
import socket
from ipaddress import IPv4Address, IPv4Network
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from weircast.config.fields import Name, Setting, Word, lower
from weircast.config.units import Duration, Rate
from weircast.config.validation import Many, Model
from weircast.dataplane.egress import Egress
from weircast.schemes.params import PathFacts

FORMAT = 1
_LINK_LOCAL_GROUPS = IPv4Network("224.0.0.0/24")


def _address(value: object) -> IPv4Address:
    try:
        return IPv4Address(str(value).strip())
    except ValueError:
        raise ValueError(f"{value!r} is not an IPv4 address, such as 10.0.0.1") from None


def _unicast(value: object) -> IPv4Address:
    address = _address(value)
    if address.is_multicast or address.is_unspecified or address.is_reserved:
        raise ValueError(f"{address} cannot be the address of a node")
    return address


def _group(value: object) -> IPv4Address:
    address = _address(value)
    if not address.is_multicast or address in _LINK_LOCAL_GROUPS:
        raise ValueError(f"{address} is not a group that switches forward, such as 239.1.0.1")
    return address


def _prefix(value: object) -> IPv4Network:
    try:
        return IPv4Network(str(value).strip())
    except ValueError:
        raise ValueError(f"{value!r} is not an address, or a prefix such as 10.0.1.0/24") from None


def _interface(name: str) -> str:
    # Linux allows more, but tc's batch syntax gives quotes and `#` a meaning.
    if not re.fullmatch(r"\w[\w.+-]{0,14}", name, re.ASCII):
        raise ValueError(f"{name!r} is not the name of an interface, such as eth0")
    return name


Unicast = Annotated[IPv4Address, BeforeValidator(_unicast)]


class SessionSpec(Model):
    name: Name
    id: int = Field(ge=1, le=0xFFFF)
    """Names the session in packets."""
    scheme: Word
    group: Annotated[IPv4Address, BeforeValidator(_group)]
    """The first group. A layered scheme takes the next ones too."""
    sources: Many[Unicast] = Field(min_length=1)
    params: dict[str, Setting] = {}
    path: PathFacts = Field(default_factory=PathFacts)


class NodeSpec(Model):
    format: int = Field(default=FORMAT, ge=1, le=FORMAT)
    name: Name = Field(default_factory=socket.gethostname)
    sessions: Many[SessionSpec]


class HostSpec(NodeSpec):
    address: Unicast | None = None
    rate: Rate | None = None
    """Of the host's own link."""


class PortSpec(Egress):
    interface: Annotated[str, AfterValidator(_interface)]
    routes: Many[Annotated[IPv4Network, BeforeValidator(_prefix)]] = []
    multicast_router: bool = False


class Bmv2Spec(Model):
    grpc: str = "127.0.0.1:9559"
    thrift_port: int = Field(default=9090, ge=1, le=0xFFFF)
    device_id: int = Field(default=1, ge=0, lt=2**64)


class SwitchSpec(NodeSpec):
    address: Unicast
    ports: Many[PortSpec] = Field(min_length=2)
    dataplane: Annotated[Literal["ebpf", "bmv2"], BeforeValidator(lower)] = "ebpf"
    bmv2: Bmv2Spec | None = None
    query_interval: Duration = 2.0
    bridge: bool = False
