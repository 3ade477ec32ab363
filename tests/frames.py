"""Frames for tests of the data planes, built with the Scapy layers and not by the nodes' code."""

import math
from dataclasses import dataclass
from ipaddress import IPv4Address

from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether

from weircast.dataplane.base import Channel, Meter, Tree
from weircast.scapy_layers import Control, Data, Weircast
from weircast.schemes.base import Exchange, Queueing

SOURCE, SOURCE_PORT, SOURCE_MAC = "10.0.0.1", 40000, "02:00:00:00:00:01"
SWITCH, SWITCH_MAC = "10.0.0.254", "02:57:0a:00:00:fe"
PACKET_BYTES = 500
TIMEOUT_ROUNDS = 10
TARGET_BYTES = 7000
RATE_BPS = 8e6


def number(address):
    return int(IPv4Address(address))


def forwarded(frame, **changes):
    """The frame as a switch should pass it on."""
    copy = Ether(bytes(frame))
    copy[IP].ttl -= 1
    for field, value in changes.items():
        setattr(copy[IP], field, value)
    del copy[IP].chksum
    return bytes(copy)


def unicast(to, size=100, **ip):
    head = Ether(src=SOURCE_MAC, dst="02:00:00:00:00:02") / IP(src=SOURCE, dst=to, **ip)
    head /= UDP(sport=SOURCE_PORT, dport=9)
    return head / bytes(size - len(head))


@dataclass
class Stream:
    """One channel: what to install for it, and its packets."""

    id: int
    exchange: Exchange = Exchange.WORST
    queueing: Queueing = Queueing.PACED
    source: str = SOURCE
    period_s: float = 0.001
    path_bps: float = math.inf
    owns_queue: bool = True

    def __post_init__(self):
        self.session = 1000 + self.id
        self.group = f"239.2.0.{self.id}"
        self.queue = self.id

    def install(self, dataplane, ports, meter=None, upstream=0, is_watched=False):
        source, group = number(self.source), number(self.group)
        identity = self.id, self.session, source, group, self.exchange, self.queueing, self.queue
        stamp = PACKET_BYTES, self.period_s, TIMEOUT_ROUNDS, TARGET_BYTES, RATE_BPS, self.owns_queue
        dataplane.set_channel(Channel(*identity, *stamp, self.path_bps))
        for port in ports if self.queueing is not Queueing.SHARED else ():
            dataplane.set_meter(self.queue, port, meter or Meter(1e9, 10**8))
        dataplane.set_tree(Tree(source, group, self.id, upstream, frozenset(ports), is_watched))

    def to_group(self, port, **ip):
        ethernet = Ether(src=SOURCE_MAC, dst=f"01:00:5e:02:00:{self.id:02x}")
        return (
            ethernet
            / IP(src=self.source, dst=self.group, **ip)
            / UDP(sport=SOURCE_PORT, dport=port)
        )

    def data(self, sequence=0, layer=0, size=PACKET_BYTES, **ip):
        head = self.to_group(7420, **ip) / Weircast(session=self.session)
        head /= Data(sequence=sequence, layer=layer)
        return head / bytes(size - len(head))

    def fcp(self, round, **ip):
        return self.to_group(7421, **ip) / Weircast(session=self.session) / Control(round=round)

    def bcp(self, round, depth=0, target=1000, sender=("10.0.0.9", "02:00:00:00:00:09"), **fields):
        address, mac = sender
        head = Ether(src=mac, dst=SOURCE_MAC) / IP(src=address, dst=self.source)
        head /= UDP(sport=7421, dport=SOURCE_PORT) / Weircast(kind="bcp", session=self.session)
        return head / Control(round=round, depth=depth, target=target, **fields)

    def answer(self, round, depth=0, target=TARGET_BYTES, rate=int(RATE_BPS / 8), **fields):
        """The BCP that the switch should make."""
        return self.bcp(round, depth, target, (SWITCH, SWITCH_MAC), rate=rate, **fields)
