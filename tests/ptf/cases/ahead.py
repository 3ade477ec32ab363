"""What goes ahead of the sessions: other traffic within its allowance, and a little that is EF."""

from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Dot1Q, Ether

from tests.frames import PACKET_BYTES, SOURCE_MAC, unicast
from tests.ptf import base
from tests.ptf.base import SLOW, SLOW_BPS, host
from weircast.dataplane.base import Meter
from weircast.scapy_layers import Data
from weircast.schemes.base import Queueing

EF = 46 << 2
PER_S = SLOW_BPS / 8 / PACKET_BYTES


def sizes(timed_frames):
    return [len(frame) for _, frame in timed_frames]


class AllowanceTest(base.SwitchTest):
    def allow(self, part):
        self.rig.do(lambda dataplane: dataplane.set_allowance(SLOW, part))

    def tearDown(self):
        self.allow(0)
        super().tearDown()

    def runTest(self):
        """Behind 32 of a session's packets, others take every second turn, or else wait."""
        stream, other = self.stream([SLOW], queueing=Queueing.METERED), unicast(host(SLOW), 501)
        for part, least, most in ((0.5, 13, 20), (0, 0, 7)):
            self.allow(part)
            self.send(0, *[stream.data()] * 32)
            self.send(1, *[other] * 20)
            sent = sizes(self.collect()[SLOW])[:32]
            self.assertTrue(least <= sent.count(501) <= most, sent)


class ASessionThatLosesTheLinkIsThinnedByLayer(AllowanceTest):
    def runTest(self):
        """Its meter still has the whole link's rate, and other traffic takes 45% of it."""
        stream = self.stream([SLOW], Meter(SLOW_BPS, 12_000, 9000), queueing=Queueing.METERED)
        self.allow(0.5)
        turn = [stream.data(layer=0), stream.data(layer=1), unicast(host(SLOW), 450)]
        self.send_evenly(0, turn * 150, 1.5 * PER_S)
        sent = [frame for _, frame in self.collect()[SLOW]]
        layers = [Ether(frame)[Data].layer for frame in sent if len(frame) == PACKET_BYTES]
        self.assertEqual((len(sent) - len(layers), layers.count(0)), (150, 150))
        self.assertEqual(self.drops(), {(SLOW, "METER"): 150 - layers.count(1)})
        self.assertLess(layers.count(1), 40)


class ACallOvertakesAFullQueue(base.SwitchTest):
    def tearDown(self):
        self.rig.do(lambda dataplane: dataplane.set_bridge(None))
        super().tearDown()

    def runTest(self):
        self.rig.do(lambda dataplane: dataplane.set_bridge(frozenset({0, SLOW})))
        to = Ether(src=SOURCE_MAC, dst="02:00:00:00:00:77")
        v4, v6 = {"src": "10.0.0.1", "dst": "10.0.0.2"}, {"src": "fe80::1", "dst": "fe80::2"}
        calls = [
            to / IP(tos=EF | 1, **v4) / UDP() / bytes(100),
            to / IPv6(tc=EF, **v6) / UDP() / bytes(100),
            to / Dot1Q(vlan=7) / IP(tos=EF, **v4) / UDP() / bytes(100),
            to / Dot1Q(vlan=7) / IPv6(tc=EF | 2, **v6) / UDP() / bytes(100),
        ]
        others = [to / IP(tos=EF + 4, **v4) / UDP(), to / IPv6(tc=EF >> 4, **v6) / UDP()]
        self.send(0, *[unicast("10.0.0.2", 1000)] * 15, *others, *[unicast("10.0.0.2", 100)] * 90)
        self.send(0, *calls)
        sent = [frame for _, frame in self.collect()[SLOW]]
        self.assertLess(max(sent.index(bytes(call)) for call in calls), 16)
        self.assertGreater(min(sent.index(bytes(other)) for other in others), 18)


class EfGetsATenthOfABusyPortAndAllOfAnIdleOne(base.SwitchTest):
    def runTest(self):
        marked, plain = unicast(host(SLOW), 250, tos=EF), unicast(host(SLOW), PACKET_BYTES)
        self.send_evenly(0, [marked, plain] * 400, 3 * PER_S)
        sent = sizes(self.collect()[SLOW])[80:240]
        self.assertAlmostEqual(250 * sent.count(250) / sum(sent), 0.1, delta=0.02)
        self.drops()
        self.send_evenly(0, [marked] * 200, 1.8 * PER_S)
        self.assertEqual((len(self.collect()[SLOW]), self.drops()), (200, {}))
