"""Sessions that need no config: each sender makes one up, and announces it to its LAN."""

import asyncio
import socket
import zlib
from collections.abc import Callable
from contextlib import suppress
from ipaddress import IPv4Address
from typing import NamedTuple

from weircast.agents.versions import warn_of_other_version
from weircast.errors import InputError, WeircastError, unknown
from weircast.packets import wire
from weircast.packets.wire import CONTROL_PORT, DATA_PORT, ETHERNET_BYTES, Data
from weircast.runtime.links import Link, multicast_links
from weircast.runtime.sockets import (
    address_toward,
    dotted,
    listen_to_group,
    multicast_mtu,
    number_of,
    set_membership,
    udp_socket,
    waiting_datagrams,
)
from weircast.schemes.params import PathFacts
from weircast.schemes.registry import find_scheme
from weircast.session import Session
from weircast.standalone.config import HostConfig

BEACON_GROUP = int(IPv4Address("239.255.74.20"))
BEACON_GAP_S = 0.2
FIRST_RATE_BPS = 2e6
_GROUPS = int(IPv4Address("239.255.0.0"))
_IDS = range(0x5000, 0x6000)
"""A session's id is also the low half of its group."""
_USUAL_FRAME_BYTES = 1500
_SETTINGS = {
    "period": "10ms",
    "timeout": "250ms",
    "min_rate": "64kbit",
    "initial_rate": f"{FIRST_RATE_BPS:.0f}bit",
}


def check_interface(interface: str | None) -> None:
    """One that has no address yet is no mistake, and nor is an address that is yet to come."""
    names = [name for _, name in socket.if_nameindex()]
    if interface is not None and interface not in names:
        try:
            IPv4Address(interface)
        except ValueError:
            raise InputError(unknown("interface", interface, names)) from None


def named_links(interface: str | None) -> list[Link]:
    """All that can carry multicast, or those of this name or address."""
    check_interface(interface)
    if not (links := _links_of(interface)) and interface is not None:
        raise WeircastError(f"{interface} is down, or has no IPv4 address or no multicast")
    return links


def _links_of(interface: str | None) -> list[Link]:
    links = multicast_links()
    return [link for link in links if interface in (None, link.name, dotted(link.address))]


def address_for(group: int, interface: str | None) -> int:
    """Of the named interface, or of the one with a route to the group, or of the only one."""
    if interface is None:
        with suppress(OSError):
            if routed := address_toward(group):
                return routed
    links = named_links(interface)
    links = [link for link in links if not link.is_loopback] or links
    if len(names := {link.name: None for link in links}) != 1:
        choice = f"choose {' or '.join(names)} with --interface" if names else "no interface is up"
        raise WeircastError(f"there is no route to {dotted(group)}: {choice}")
    return links[0].address


def sender_config(address: int, report_port: int) -> HostConfig:
    """The same after a restart, and seldom the same as another sender's."""
    session_id = _IDS[zlib.crc32(address.to_bytes(4) + report_port.to_bytes(2)) % len(_IDS)]
    return _config(address, session_id, address)


def beacon(session: Session, payload: bytes) -> tuple[bytes, tuple[str, int]]:
    return Data(session.id, 0, 0, 0, 0, b"", payload).encode(), (dotted(BEACON_GROUP), DATA_PORT)


class Announced(NamedTuple):
    source: int
    session_id: int
    link: Link

    def config(self) -> HostConfig:
        return _config(self.source, self.session_id, self.link.address)


class BeaconListener:
    """On every link that suits, as links come and go."""

    def __init__(self, interface: str | None, hear: Callable[[Announced, bytes], None]) -> None:
        self.sockets: dict[Link, socket.socket] = {}
        self._interface, self._hear = interface, hear
        self._loop = asyncio.get_running_loop()

    def follow_links(self) -> None:
        """Call this now and then."""
        named = reversed(_links_of(self._interface))
        links = {*{link.name: link for link in named}.values()}  # each one's first address
        for gone in self.sockets.keys() - links:
            self._close(gone)
        for link in links - self.sockets.keys():
            with suppress(WeircastError):  # it has just gone
                listen_to_group(sock := udp_socket(), BEACON_GROUP, DATA_PORT, link.address)
                self.sockets[link] = sock
                self._loop.add_reader(sock, self._read, sock, link)

    def set_member(self, is_member: bool) -> None:
        for link, sock in self.sockets.items():
            with suppress(OSError):
                set_membership(sock, BEACON_GROUP, link.address, is_member)

    def advice(self) -> str:
        names = ", ".join(link.name for link in self.sockets)
        if not names:
            return f"waits for {self._interface or 'an interface'} to be up, with an IPv4 address"
        return (
            f"no sender has offered a file to take. This listens to {dotted(BEACON_GROUP)} on "
            f"{names}. Check that `weircast send` runs on this LAN, with no config and the right "
            "--interface, and that the firewall lets in IGMP and UDP ports "
            f"{DATA_PORT} and {CONTROL_PORT}"
        )

    def close(self) -> None:
        for link in list(self.sockets):
            self._close(link)

    def _close(self, link: Link) -> None:
        self._loop.remove_reader(self.sockets[link])
        self.sockets.pop(link).close()

    def _read(self, sock: socket.socket, link: Link) -> None:
        for datagram, (host, _) in waiting_datagrams(sock):
            try:
                packet = wire.decode(datagram)
            except wire.WireError as error:
                warn_of_other_version(host, error)
                continue
            if isinstance(packet, Data) and packet.session in _IDS:
                self._hear(Announced(number_of(host), packet.session, link), packet.payload)


def _config(source: int, session_id: int, address: int) -> HostConfig:
    mtu = multicast_mtu(address, dotted(BEACON_GROUP))
    frame_bytes = min(_USUAL_FRAME_BYTES, mtu + ETHERNET_BYTES)
    settings = _SETTINGS | {"packet_size": f"{frame_bytes}B"}
    scheme, path = find_scheme("branch"), PathFacts.model_validate({"rtt": "2ms"})
    session = Session("lan", session_id, scheme, _GROUPS | session_id, (source,), settings, path)
    return HostConfig(socket.gethostname(), {session.name: session}, address, is_local=True)
