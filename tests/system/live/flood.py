"""The host `noisy` of machines.py: it sends every kind of control packet at a given rate."""

import socket
import sys
import time
from itertools import count

from weircast.packets import igmp
from weircast.packets.wire import CONTROL_PORT, Control, Kind

NOISY, VIDEO_GROUP, NOISE_GROUP = 0x0A00_0004, 0xEF01_0001, 0xEF01_0002
_BURST = 10

if __name__ == "__main__":
    link = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    link.bind(("eth0", 0))
    udp = socket.socket(type=socket.SOCK_DGRAM)
    udp.bind(("10.0.0.4", CONTROL_PORT))
    udp.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, NOISY.to_bytes(4))
    udp.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 64)
    leaves = [igmp.Record(igmp.Change.TO_INCLUDE, group) for group in (VIDEO_GROUP, NOISE_GROUP)]
    (leave,) = igmp.encode_reports(NOISY, leaves)
    query = igmp.encode_query(igmp.Query(0, 1, NOISY))
    started = time.monotonic()
    for turn in count():
        if (early_s := started + turn * _BURST / int(sys.argv[1]) - time.monotonic()) > 0:
            time.sleep(early_s)
        for _ in range(_BURST // 5):
            udp.sendto(Control(Kind.FCP, 2, turn, 0).encode(), ("239.1.0.2", CONTROL_PORT))
            udp.sendto(Control(Kind.FCP, 1, turn, 0).encode(), ("239.1.0.1", CONTROL_PORT))
            udp.sendto(Control(Kind.BCP, 1, turn, 0, 10**9, 1).encode(), ("10.0.0.1", 9))
            link.send(leave)
            link.send(query)
