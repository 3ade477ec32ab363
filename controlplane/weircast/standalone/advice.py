"""Words for the ordinary mistakes that would otherwise give only silence."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from ipaddress import IPv4Address
from pathlib import Path

from weircast.agents.receiver import Receiver
from weircast.agents.source import Source
from weircast.errors import WeircastError
from weircast.node import NO_FEEDBACK
from weircast.packets.wire import CONTROL_PORT, DATA_PORT, ETHERNET_BYTES
from weircast.runtime.programs import run_program
from weircast.schemes.base import Exchange
from weircast.session import Session

NOT_A_BRIDGE = (
    "drops all but its sessions, and IPv4 unicast and ARP that have a route: no DHCP, broadcast, "
    "other multicast, IPv6 or VLAN crosses it without `bridge: true`"
)
_BRIDGE_FIREWALL = Path("/proc/sys/net/bridge/bridge-nf-call-iptables")


def too_large(link: str, mtu: int, sessions: Iterable[Session]) -> Iterator[str]:
    for session in sessions:
        if (frame_bytes := session.params().packet_size) > mtu + ETHERNET_BYTES:
            yield (
                f"{link} has an MTU of {mtu}, so the data of {session.name!r} does not fit: "
                f"set its packet_size to {mtu + ETHERNET_BYTES}B on every node, "
                f"or raise the MTU to {frame_bytes - ETHERNET_BYTES}"
            )


def firewalled_bridge() -> Iterator[str]:
    """Docker leaves a machine like this."""
    with suppress(OSError, WeircastError):  # no br_netfilter, or no iptables
        is_asked = _BRIDGE_FIREWALL.read_text().strip() == "1"
        if is_asked and "-P FORWARD DROP" in run_program("iptables", "-S", "FORWARD"):
            yield (
                "iptables drops what crosses a bridge here: allow it with "
                "`iptables -I FORWARD -i weircast-+ -j ACCEPT`"
            )


def for_source(source: Source, port: int) -> str:
    if not source.running or NO_FEEDBACK not in source.limit:
        return ""
    return (
        "no feedback is coming, so the rate stays low. Either no receiver has joined, or a "
        f"firewall drops it: let in UDP from ports {DATA_PORT} and {CONTROL_PORT} "
        f"(now to port {port})"
    )


def for_receiver(receiver: Receiver, address: int) -> str:
    session = receiver.session
    group = IPv4Address(session.group)
    if receiver.packets:
        if receiver.fcp_bytes or session.scheme.exchange is Exchange.NONE:
            return ""
        return (
            "data comes but no control packets, so the source hears no feedback. Check that every "
            f"node has the same scheme and id, and that a firewall lets in UDP port {CONTROL_PORT}"
        )
    if receiver.fcp_bytes:
        return (
            "control packets come but no data. Check that the source has something to send, that "
            f"every link has an MTU of {session.params().packet_size - ETHERNET_BYTES}, "
            f"and that the firewall lets in UDP port {DATA_PORT}"
        )
    if receiver.stranger is None and receiver.rejected:
        return f"all that comes to {group} is unreadable. Check what else sends to that group"
    if receiver.stranger is None:
        return (
            f"nothing has come to {group} at {IPv4Address(address)}. Check that the source is "
            f"sending, that every switch has the session {session.name!r}, and that the firewall "
            f"lets in IGMP and UDP ports {DATA_PORT} and {CONTROL_PORT}"
        )
    sender, session_id = receiver.stranger
    if session_id != session.id:
        what = f"session id {session_id}, where {session.name!r} has id {session.id}"
    elif sender not in session.sources:
        what = f"packets, but is not among the sources of {session.name!r}"
    else:
        what = f"packets that do not suit {session.scheme.name}"
    return (
        f"{IPv4Address(sender)} sends {group} {what}. Check that all nodes have the same sessions"
    )
