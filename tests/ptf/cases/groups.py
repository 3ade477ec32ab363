"""Multicast that is no session's: its ports, counts and meters, and a controller's snooping."""

import struct
from dataclasses import replace
from ipaddress import IPv4Address

from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Dot1Q, Ether
from scapy.utils import checksum

from tests.frames import SOURCE, SOURCE_MAC, number
from tests.ptf import base, clock
from tests.ptf.run import PORTS
from weircast.controller.controller import Controller
from weircast.dataplane.base import OTHER_GROUPS, Group, Meter

CAMERA, UNKNOWN = "239.9.9.9", "232.1.2.3"
ALL = frozenset(range(PORTS))


def to_group(group, size=500, source=SOURCE, **ip):
    mac = "01:00:5e:" + (IPv4Address(group).packed[1:]).hex(":")
    head = Ether(src=SOURCE_MAC, dst=mac) / IP(src=source, dst=group, ttl=1, **ip) / UDP(dport=5004)
    return head / bytes(size - len(head))


def igmp(sender, message, proto=2, to="224.0.0.1"):
    message = message[:2] + checksum(message).to_bytes(2) + message[4:]
    ip = IP(src=f"10.0.0.{sender}", dst=to, ttl=1, proto=proto)
    return bytes(Ether(src=f"02:00:00:00:05:{sender:02x}", dst="01:00:5e:00:00:01") / ip / message)


class GroupTest(base.SwitchTest):
    def setUp(self):
        super().setUp()
        self.rig.do(lambda dataplane: dataplane.set_bridge(ALL))
        self.groups = set()

    def set_group(self, address, slot, ports, meters=None):
        self.groups.add(address)
        group = Group(address, slot, frozenset(ports), meters or {})
        self.rig.do(lambda dataplane: dataplane.set_group(group))

    def tearDown(self):
        for address in self.groups:
            self.rig.do(lambda dataplane, address=address: dataplane.remove_group(address))
        self.rig.do(lambda dataplane: dataplane.set_bridge(None))
        super().tearDown()

    def runTest(self):
        """A group goes unchanged to its ports, but never back. Others go where they are told."""
        self.set_group(number(CAMERA), 1000, {0, 1, 2, 3, 6})
        self.set_group(OTHER_GROUPS, 1001, {3})
        fragment = to_group(CAMERA, frag=100)
        self.send(0, to_group(CAMERA), fragment)
        self.expect({port: [to_group(CAMERA), fragment] for port in (1, 2, 3, 6)})
        self.send(0, to_group(UNKNOWN))
        self.expect({3: [to_group(UNKNOWN)]})
        self.expect_refused(3, "NO_BRANCH", to_group(UNKNOWN))
        tagged = to_group(CAMERA)
        tagged = Ether(src=SOURCE_MAC, dst=tagged.dst) / Dot1Q(vlan=7) / tagged[IP]
        for frame in (to_group("224.0.0.251"), tagged):
            self.send(0, frame)
            self.expect({port: [frame] for port in ALL - {0}})


class AGroupIsCountedMeteredAndCutOffAtEachPort(GroupTest):
    def runTest(self):
        self.set_group(number(CAMERA), 1023, {1, 2, 3}, {1: Meter(1e6, 4000), 2: Meter(0, 0)})
        self.send_evenly(0, [to_group(CAMERA)] * 499 + [to_group(CAMERA, source="10.9.8.7")], 600)
        outputs = self.collect()
        self.assertAlmostEqual(base.rate_bps(outputs[1]) / 1e6, 1, delta=0.05)
        self.assertEqual((len(outputs[2]), len(outputs[3])), (0, 500))
        dropped = {1: 500 - len(outputs[1]), 2: 500, 3: 0}
        loads = self.rig.do(lambda dataplane: dataplane.group_loads([(1023, p) for p in dropped]))
        latest = number("10.9.8.7"), number(CAMERA)
        self.assertEqual(loads, [(250_000, count, *latest) for count in dropped.values()])
        self.assertEqual(self.drops(), {(port, "METER"): dropped[port] for port in (1, 2)})
        self.set_group(number(CAMERA), 1023, {2})
        self.send(0, to_group(CAMERA))
        self.expect({2: [to_group(CAMERA)]})


class AControllerSnoopsOnEveryGroup(GroupTest):
    def setUp(self):
        super().setUp()
        config = replace(self.rig.config, bridge=True, query_interval_s=60)
        self.controller = Controller(config, self.rig.dataplane, self.rig.clock)
        self.rig.do(
            lambda _: (self.controller.start(), self.controller.set_bridge(ALL, frozenset()))
        )
        self.collect()

    def tearDown(self):
        no_bridge = self.rig.config, self.controller.numbers
        self.rig.do(lambda _: (self.controller.reconfigure(*no_bridge), self.controller.stop()))
        self.rig.do(lambda dataplane: dataplane.listen(self.rig))
        self.collect()
        super().tearDown()

    def reached(self, port, frame):
        self.send(port, frame)
        outputs = self.collect()
        return {each for each, timed in outputs.items() if bytes(frame) in [f for _, f in timed]}

    def runTest(self):
        join, leave = (struct.pack("!B3xI", kind, number(CAMERA)) for kind in (0x16, 0x17))
        self.assertEqual(self.reached(0, to_group(CAMERA)), set())
        self.assertEqual(self.reached(1, igmp(1, join)), set())
        self.assertEqual(self.reached(0, to_group(CAMERA)), {1})
        for message in (b"\x13\x05" + bytes(6), b"\x1f" + bytes(23), b"\x31" + bytes(3)):
            self.assertEqual(self.reached(2, igmp(2, message)), ALL - {2})
        self.assertEqual(self.reached(0, to_group(CAMERA)), {1})

        hello = igmp(3, b"\x20" + bytes(9), proto=103, to="224.0.0.13")
        self.assertEqual(self.reached(3, hello), ALL - {3})
        self.assertEqual(self.reached(6, igmp(6, b"\x30" + bytes(7))), ALL - {6})
        self.assertEqual(self.reached(0, to_group(UNKNOWN)), {3, 6})
        self.assertEqual(self.reached(1, igmp(1, leave)), {3, 6})
        clock.sleep(0.4)
        self.assertEqual(self.reached(0, to_group(CAMERA)), {3, 6})
