"""Sessions that need no config: each sender makes one up, and announces it to its LAN."""

import asyncio
import socket
import zlib
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from ipaddress import IPv4Address

from weircast.agents.versions import warn_of_other_version
from weircast.errors import InputError, WeircastError, unknown
from weircast.packets import wire
from weircast.packets.wire import DATA_PORT, ETHERNET_BYTES, Data
from weircast.runtime.links import Link, multicast_links
from weircast.runtime.sockets import (
    address_toward,
    dotted,
    listen_to_group,
    multicast_mtu,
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
_RESCAN_S = 1.0
_SETTINGS = {
    "period": "10ms",
    "timeout": "250ms",
    "min_rate": "64kbit",
    "initial_rate": f"{FIRST_RATE_BPS:.0f}bit",
}


def named_links(interface: str | None) -> list[Link]:
    """All that can carry multicast, or those of this name or address."""
    links = multicast_links()
    if interface is None:
        return links
    if chosen := [link for link in links if interface in (link.name, dotted(link.address))]:
        return chosen
    names = [name for _, name in socket.if_nameindex()]
    if interface in names:
        raise WeircastError(f"{interface} is down, or has no IPv4 address or no multicast")
    raise InputError(unknown("interface", interface, names))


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


async def find_sender(interface: str | None, is_wanted: Callable[[int, bytes], bool]) -> HostConfig:
    """Wait for a beacon whose sender and payload are wanted. Links may come up meanwhile."""
    loop = asyncio.get_running_loop()
    found: asyncio.Future[HostConfig] = loop.create_future()

    def read(sock: socket.socket, link: Link) -> None:
        for datagram, (host, _) in waiting_datagrams(sock):
            source = int(IPv4Address(host))
            try:
                packet = wire.decode(datagram)
            except wire.WireError as error:
                warn_of_other_version(host, error)
                continue
            if found.done() or not isinstance(packet, Data) or packet.session not in _IDS:
                continue
            if is_wanted(source, packet.payload):
                found.set_result(_config(source, packet.session, link.address))

    listening: set[str] = set()
    with ExitStack() as sockets:
        while not found.done():
            for link in _new(named_links(interface), listening):
                listen_to_group(sock := udp_socket(), BEACON_GROUP, DATA_PORT, link.address)
                sockets.enter_context(sock)
                loop.add_reader(sock, read, sock, link)
                sockets.callback(loop.remove_reader, sock)
            await asyncio.wait([found], timeout=_RESCAN_S)
    return found.result()


def _new(links: Iterable[Link], known: set[str]) -> Iterable[Link]:
    for link in links:
        if link.name not in known:
            known.add(link.name)
            yield link


def _config(source: int, session_id: int, address: int) -> HostConfig:
    mtu = multicast_mtu(address, dotted(BEACON_GROUP))
    frame_bytes = min(_USUAL_FRAME_BYTES, mtu + ETHERNET_BYTES)
    settings = _SETTINGS | {"packet_size": f"{frame_bytes}B"}
    scheme, path = find_scheme("branch"), PathFacts.model_validate({"rtt": "2ms"})
    session = Session("lan", session_id, scheme, _GROUPS | session_id, (source,), settings, path)
    return HostConfig(socket.gethostname(), {session.name: session}, address, is_local=True)
