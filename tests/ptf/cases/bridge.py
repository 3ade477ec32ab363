"""With `bridge: true`, all that is not a session's crosses unchanged."""

from scapy.layers.dhcp import BOOTP, DHCP
from scapy.layers.dns import DNS, DNSQR
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import ICMPv6ND_NS, IPv6
from scapy.layers.l2 import ARP, LLC, STP, Dot1Q, Dot3, Ether

from tests.frames import SOURCE_MAC, Stream, forwarded, unicast
from tests.ptf import base, clock
from tests.ptf.run import PORTS
from weircast.packets.probes import Probe, Purpose
from weircast_testbed.emulation.rig import SWITCH_ADDRESS

ALICE, BOB = "02:00:00:00:0a:01", "02:00:00:00:0b:01"


def flooded(port, *frames):
    return {other: frames for other in range(PORTS) if other != port}


def between(source, destination, size=100):
    return Ether(src=source, dst=destination, type=0x88B5) / bytes(size - 14)


class BridgeTest(base.SwitchTest):
    def setUp(self):
        super().setUp()
        self.open(*range(PORTS))

    def open(self, *ports):
        self.rig.do(lambda dataplane: dataplane.set_bridge(frozenset(ports)))

    def tearDown(self):
        self.rig.do(lambda dataplane: dataplane.set_bridge(None))
        super().tearDown()

    def runTest(self):
        """What a LAN carries is flooded as it is, also with a TTL of one or on Weircast's ports."""
        everyone = Ether(src=ALICE, dst="ff:ff:ff:ff:ff:ff")
        discover = BOOTP() / DHCP(options=[("message-type", "discover"), "end"])
        mdns = UDP(sport=5353, dport=5353) / DNS(qd=DNSQR(qname="printer.local"))
        unknown = Stream(200)
        frames = [
            everyone
            / IP(src="0.0.0.0", dst="255.255.255.255")
            / UDP(sport=68, dport=67)
            / discover,
            everyone / ARP(hwsrc=ALICE, psrc="10.7.0.1", pdst="10.7.0.2"),
            Ether(src=ALICE, dst="01:00:5e:00:00:fb")
            / IP(src="10.7.0.1", dst="224.0.0.251", ttl=1)
            / mdns,
            Ether(src=ALICE, dst="33:33:ff:00:00:02")
            / IPv6(src="fe80::1", dst="ff02::1:ff00:2")
            / ICMPv6ND_NS(tgt="fe80::2"),
            everyone / Dot1Q(vlan=7, prio=5, type=0x88B5) / bytes(1500),
            Dot3(src=ALICE, dst="01:80:c2:00:00:00") / LLC() / STP(),
            everyone / IP(src="10.7.0.1", dst="10.7.0.2") / UDP(sport=7421, dport=9) / b"other",
            unknown.data(),
            unknown.fcp(1),
        ]
        self.send(1, *frames)
        outputs = self.collect()
        found = {port: sorted(frame for _, frame in timed) for port, timed in outputs.items()}
        self.assertEqual(found, {port: sorted(map(bytes, frames)) for port in flooded(1)})
        self.assertEqual(self.drops(), {})


class AddressesAreLearnedAndFollowed(BridgeTest):
    def runTest(self):
        to_bob, to_alice = between(ALICE, BOB), between(BOB, ALICE)
        for port, frame, outputs in (
            (1, to_bob, flooded(1, to_bob)),
            (2, to_alice, {1: [to_alice]}),
            (1, to_bob, {2: [to_bob]}),
            (1, to_alice, {}),
            (3, to_bob, {1: [to_bob]}),
            (1, between(BOB, "01:80:c2:00:00:0e"), {}),
            (1, between("03:00:00:00:00:01", ALICE), {}),
        ):
            self.send(port, frame)
            self.expect(outputs)


class SessionsKeepToTheirTrees(BridgeTest):
    def runTest(self):
        stream = self.stream({2})
        self.send(0, stream.data())
        self.expect({2: [forwarded(stream.data())]})
        self.expect_refused(1, "WRONG_PORT", stream.data())
        self.expect_refused(0, "TTL_EXPIRED", stream.data(ttl=1))
        self.expect_refused(1, "BCP_OFF_TREE", stream.bcp(1))


class BridgedFramesWaitInTheSharedQueue(BridgeTest):
    def runTest(self):
        self.send(base.SLOW, between(BOB, ALICE))
        self.send(base.RED, between("02:00:00:00:00:02", SOURCE_MAC))
        self.collect()
        self.send(1, *[between(ALICE, BOB, 1000)] * 40)
        arrived = self.collect()[base.SLOW]
        self.assertAlmostEqual(base.rate_bps(arrived) / base.SLOW_BPS, 1, delta=0.1)
        self.assertEqual(self.drops(), {(base.SLOW, "QUEUE_FULL"): 40 - len(arrived)})
        self.send(1, *[unicast("10.7.0.2", 1000)] * 60)
        arrived = self.collect()[base.RED]
        self.assertEqual(self.drops(), {(base.RED, "RED"): 60 - len(arrived)})


class AWatchedTreeTellsWhereItsSourceIs(BridgeTest):
    def runTest(self):
        stream, other = self.stream({2}), self.stream({2})
        self.rig.do(lambda dataplane: stream.install(dataplane, {2}, None, None, is_watched=True))
        self.send(3, stream.data(), other.data())
        self.send(1, stream.fcp(1))
        self.send(2, stream.bcp(1))
        self.expect({})
        for expected in ({stream.id: {1, 3}}, {}):
            self.assertEqual(self.rig.do(lambda dataplane: dataplane.sightings()), expected)


class ABlockedPortCarriesOnlyProbes(BridgeTest):
    def runTest(self):
        to_bob, others = between(ALICE, BOB), [0, 3, 4, 5, 6]
        self.send(2, between(BOB, ALICE))
        self.collect()
        self.open(1, *others)
        self.expect_refused(2, "BLOCKED", between(BOB, ALICE))
        self.send(1, to_bob)
        self.expect({port: [to_bob] for port in others})

        search = Probe(Purpose.SEARCH, False, 7, 1, 2, 3).encode()
        own, theirs = (
            Probe(Purpose.ECHO, False, at, 1, 2, 3).encode() for at in (SWITCH_ADDRESS, 7)
        )
        for port, frame in ((2, search), (1, search), (1, own)):
            self.send(port, frame)
            self.assertEqual(self.rig.igmp.get(timeout=clock.on_the_wall(2)), (port, frame))
        self.send(1, theirs)
        self.expect({port: [theirs] for port in others})
        self.assertTrue(self.rig.igmp.empty())


class StationsAreForgottenWhenTheControllerSays(BridgeTest):
    def runTest(self):
        to_bob = between(ALICE, BOB)
        self.send(2, between(BOB, ALICE))
        self.collect()
        self.send(1, to_bob)
        self.expect({2: [to_bob]})
        self.rig.do(lambda dataplane: dataplane.forget_stations())
        self.send(1, to_bob)
        self.expect(flooded(1, to_bob))
