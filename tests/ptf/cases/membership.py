"""IGMP through the data plane, to a real controller and back."""

import struct
from dataclasses import replace
from ipaddress import IPv4Network

from scapy.layers.inet import IP, IPOption_Router_Alert
from scapy.layers.l2 import Ether
from scapy.utils import checksum

from tests.frames import SOURCE, Stream, number
from tests.ptf import base, clock
from weircast.controller.controller import Controller
from weircast.controller.trees import CONFIRM_S
from weircast.schemes.registry import find_scheme
from weircast.session import Session

IS_EXCLUDE, TO_INCLUDE, TO_EXCLUDE, ALLOW, BLOCK = range(2, 7)
STREAM = Stream(1)
GROUP = number(STREAM.group)
QUERY_INTERVAL_S = 0.6


def igmp(sender, message):
    message = message[:2] + struct.pack("!H", checksum(message)) + message[4:]
    ip = IP(
        src=f"10.0.5.{sender}", dst="224.0.0.22", ttl=1, proto=2, options=IPOption_Router_Alert()
    )
    return Ether(src=f"02:00:00:00:05:{sender:02x}", dst="01:00:5e:00:00:16") / ip / message


def v2(sender, kind):
    return igmp(sender, struct.pack("!BxxxI", {"join": 0x16, "leave": 0x17}[kind], GROUP))


def v3_message(change, *sources):
    return struct.pack(f"!B5xHBxHI{len(sources)}I", 0x22, 1, change, len(sources), GROUP, *sources)


def v3(sender, change, *sources):
    return igmp(sender, v3_message(change, *sources))


class IgmpGoesToTheControllerAndIsPoliced(base.SwitchTest):
    def runTest(self):
        self.send(2, v2(1, "join"))
        self.assertEqual(self.rig.igmp.get(timeout=clock.on_the_wall(2)), (2, bytes(v2(1, "join"))))
        self.expect({})
        self.send(6, *[igmp(1, bytes(1400))] * 100)
        self.send(3, v2(1, "join"))
        clock.sleep(0.2)
        ports = [self.rig.igmp.get()[0] for _ in range(self.rig.igmp.qsize())]
        self.assertIn(3, ports)
        self.assertLess(ports.count(6), 70)
        self.assertEqual(self.drops(), {(6, "CONTROL_FLOOD"): 100 - ports.count(6)})


class MembershipTest(base.SwitchTest):
    def setUp(self):
        super().setUp()
        session = Session("tv", STREAM.session, find_scheme("stpc"), GROUP, (number(SOURCE),))
        config = replace(
            self.rig.config,
            routes={IPv4Network(SOURCE): 0},
            sessions=[session],
            query_interval_s=QUERY_INTERVAL_S,
        )
        self.controller = Controller(config, self.rig.dataplane, self.rig.clock)
        self.rig.do(lambda dataplane: self.controller.start())
        self.heard = []

    def tearDown(self):
        self.rig.do(lambda dataplane: (self.controller.stop(), dataplane.listen(self.rig)))
        self.collect()
        super().tearDown()

    def branches(self):
        """The ports that a data packet now reaches. IGMP that leaves meanwhile goes to `heard`."""
        clock.sleep(0.06)
        self.send(0, STREAM.data())
        reached = set()
        for port, frames in self.collect_so_far(0.04).items():
            for _, frame in frames:
                if frame[23] == 2:
                    self.heard.append((port, frame[38:40] + bytes(2) + frame[42:]))
                else:
                    reached.add(port)
        return reached

    def runTest(self):
        """A v3 join grafts toward the source, and the last leave prunes."""
        graft, prune = ((0, v3_message(change, number(SOURCE))) for change in (ALLOW, BLOCK))
        self.assertEqual(self.branches(), set())
        self.assertNotIn(graft, self.heard)
        self.send(1, v3(1, TO_EXCLUDE), v3(2, ALLOW, number(SOURCE)))
        self.send(2, v3(3, TO_EXCLUDE))
        self.send(3, v3(4, TO_EXCLUDE, number(SOURCE)))
        self.assertEqual(self.branches(), {1, 2})
        self.assertIn(graft, self.heard)
        self.send(1, v3(1, TO_INCLUDE))
        self.send(2, v3(3, TO_INCLUDE))
        self.assertEqual(self.branches(), {1})
        self.assertNotIn(prune, self.heard)
        self.send(1, v3(2, BLOCK, number(SOURCE)))
        self.assertEqual(self.branches(), set())
        self.assertIn(prune, self.heard)


class V2LeaveAsksBeforeItPrunes(MembershipTest):
    def runTest(self):
        for port in (1, 2):
            self.send(port, v2(port, "join"), v2(port, "leave"))
        self.assertEqual(self.branches(), {1, 2})
        self.assertIn(
            (1, 0x11, STREAM.group), [(p, m[0], ".".join(map(str, m[4:8]))) for p, m in self.heard]
        )
        self.send(1, v2(9, "join"))  # a host that had kept quiet
        clock.sleep(CONFIRM_S)
        self.assertEqual(self.branches(), {1})


class SilentReceiverAgesOut(MembershipTest):
    def runTest(self):
        self.send(1, v3(1, TO_EXCLUDE))
        self.send(2, v3(2, TO_EXCLUDE))
        self.assertEqual(self.branches(), {1, 2})
        for _ in range(5):
            self.send(2, v3(2, IS_EXCLUDE))
            clock.sleep(QUERY_INTERVAL_S)
        self.assertEqual(self.branches(), {2})
