"""Frames for a switch with six streams: valid, and broken in one way."""

from functools import reduce
from operator import truediv
from random import Random

from scapy.layers.inet import IP, UDP, IPOption_NOP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import ARP, Dot1AD, Dot1Q, Ether

from tests.frames import SOURCE_MAC, Stream, unicast
from weircast.packets import igmp
from weircast.packets.stamps import ALL_SOURCES, FOLLOWING, LIMITED, STAMPED
from weircast.scapy_layers import Control, Weircast
from weircast.schemes.base import Exchange, Queueing

INGRESS_PORTS = [0, 1, 2, 7, 8, 19, 31]
CAMERA = "239.9.9.9"
STATIONS = [f"02:00:00:00:01:0{n}" for n in range(6)]
STREAMS = [
    (Stream(1, period_s=1e-4), 0, [1, 2, 31]),
    (Stream(2, queueing=Queueing.METERED, period_s=1e-4, path_bps=3e6), 31, [0, 7, 8]),
    (Stream(3, Exchange.SUM, period_s=1e-4, path_bps=1e6, owns_queue=False), 1, [2, 8, 19]),
    (Stream(4, Exchange.NONE, Queueing.SHARED), 19, [0, 1, 2, 7, 8, 31]),
    (Stream(5, period_s=1e-4), 2, []),
    (Stream(255, source="10.0.0.2", period_s=1e-4), 7, [19]),
]


class Generator:
    def __init__(self, seed, *, simulable=False):
        """The simulator has whole packets and no bytes, so it gets none that are broken."""
        self.simulable = simulable
        self.is_lan = False
        self.random = Random(seed)
        self.rounds = {stream.id: 2**32 - 40 for stream, *_ in STREAMS}

    def next(self):
        port, frame = self.valid()
        if self.random.random() < 0.1:
            port = self.random.choice(INGRESS_PORTS)
        if self.is_lan:
            frame = self.on_a_lan(frame)
        if self.simulable:
            return port, bytes(frame)
        damage = self.random.choices([bytes, self.odd_field, self.odd_bytes], [55, 30, 15])[0]
        return port, damage(frame)

    def valid(self):
        choose, number = self.random.choice, self.random.randrange
        stream, upstream, ports = choose(STREAMS)
        kind = choose(
            ["data"] * 3
            + ["fcp"] * 3
            + ["bcp"] * 6
            + ["unicast", "igmp", "snooped"]
            + ["arp", "other"] * (not self.simulable)
        )
        destination = f"10.1.{choose([*INGRESS_PORTS, 40])}.5"
        if kind == "data":
            size = number(58, choose([90, 1515, 1515]))  # P4 parses the shortest in another way
            return upstream, stream.data(number(2**32), choose([0, 0, 1, 200]), size)
        if kind == "fcp":
            self.rounds[stream.id] = (self.rounds[stream.id] + choose([1, 1, 1, 1, 0, 30])) % 2**32
            fcp = stream.fcp(self.rounds[stream.id], tos=choose([0, 2, 3]))
            if number(3):
                fcp.depth, fcp.target, fcp.rate = (number(2**32) for _ in "dtr")
                fcp[Control].flags = STAMPED | choose([0, FOLLOWING]) | choose([0, ALL_SOURCES])
            return upstream, fcp
        if kind == "bcp":
            round = (self.rounds[stream.id] - choose([0, 0, 0, 0, 1, 2, 10, 11, -1])) % 2**32
            depth, target, rate = (choose([0, 500, 1000, number(2**32), 2**32 - 1]) for _ in "dtr")
            members = {"receivers": choose([1, 9, 65535]), "sources": number(4), "flags": number(4)}
            members["flags"] |= choose([0, 0, 0, 0, LIMITED])
            sender = choose(["10.0.0.9"] * 3 + ["10.0.1.8"]), "02:00:00:00:00:09"
            bcp = stream.bcp(round, depth, target, sender, rate=rate, **members)
            return choose(ports or [0]), bcp
        if kind == "unicast":
            return upstream, unicast(destination, number(42, 1515))
        if kind == "snooped":
            frame = unicast(CAMERA, number(42, 1515), ttl=choose([1, 64]), tos=choose([0, 46 << 2]))
            frame.dst = "01:00:5e:09:09:09"
            return upstream, frame
        if kind == "arp":
            arp = ARP(hwsrc=SOURCE_MAC, psrc="10.0.0.1", pdst=destination)
            return upstream, Ether(src=SOURCE_MAC, dst="ff:ff:ff:ff:ff:ff") / arp
        if kind == "igmp":
            return upstream, Ether(igmp.encode_query(igmp.Query(0, 1, number(2**32))))
        return upstream, stream.to_group(number(7418, 7424)) / self.random.randbytes(number(40))

    def on_a_lan(self, frame):
        """With stations that move about, and what else a LAN carries."""
        choose = self.random.choice
        source = choose([*STATIONS * 3, "00:00:00:00:00:00", "03:00:00:00:00:01"])
        groups = "ff:ff:ff:ff:ff:ff", "01:80:c2:00:00:00", "01:80:c2:00:00:0e", "01:80:c2:00:00:10"
        groups += "03:57:00:00:00:00", "03:57:0a:00:00:fe", "03:57:0a:00:00:01", frame.dst
        ethernet = Ether(src=source, dst=choose([*STATIONS, "02:00:00:00:00:99", *groups]))
        inner = choose([frame.payload] * 4 + [IPv6(src="fe80::1", dst="ff02::fb") / UDP()])
        tags = choose([[]] * 4 + [[Dot1Q(vlan=7)], [Dot1Q(vlan=0)], [Dot1AD(vlan=9), Dot1Q()]])
        return reduce(truediv, [ethernet, *tags, inner])

    def odd_field(self, frame):
        """One header field changed, with lengths and checksums still right."""
        choose, number = self.random.choice, self.random.randrange
        changes = [
            (IP, "ttl", number(3)),
            (IP, "tos", number(256)),
            (IP, "flags", number(8)),
            (IP, "frag", choose([1, 8191])),
            (IP, "options", [IPOption_NOP()] * choose([4, 12, 40])),
            (IP, "proto", choose([1, 2, 6, 103])),
            (IP, "len", number(70)),
            (IP, "ihl", number(16)),
            (IP, "version", choose([0, 6])),
            (IP, "src", "10.0.0.3"),
            (IP, "dst", choose(["224.0.0.13", "240.0.0.1", "255.255.255.255", "239.2.0.1"])),
            (UDP, "sport", 7421),
            (UDP, "len", number(60)),
            (UDP, "chksum", choose([0, 0xFFFF, number(2**16)])),
            (Weircast, "version", choose([0, 2, 255])),
            (Weircast, "kind", number(6)),
            (Weircast, "session", choose([0, 1001, 1003])),
            (Ether, "type", choose([0x0806, 0x86DD, 0x0800, 0x88CC, 0x88B6, 46])),
        ]
        layer, field, value = choose([change for change in changes if change[0] in frame])
        setattr(frame[layer], field, value)
        if layer is IP and field != "chksum":
            frame[IP].chksum = None
        return bytes(frame)[:1514]

    def odd_bytes(self, frame):
        raw, number = bytearray(bytes(frame)), self.random.randrange
        how = number(3)
        if how == 0:
            # Linux itself drops a frame that ends among its VLAN tags, which Ethernet would pad.
            del raw[number(24 if Dot1Q in frame else 14, min(len(raw), 90)) :]
        elif how == 1:
            raw[number(14, min(len(raw), 70))] ^= 1 << number(8)
        else:
            raw += bytes(number(1, 20))
        return bytes(raw[:1514])
