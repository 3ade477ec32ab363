"""Gentle RED and ECN. The port's average is its depth: min 10 kB, max 20 kB, and 20% at max."""

from scapy.layers.inet import IP, IPOption_NOP
from scapy.layers.l2 import Ether

from tests.frames import forwarded, unicast
from tests.ptf import base, clock
from tests.ptf.base import RED, SLOW_BPS, host
from weircast.dataplane.base import Meter

ECT, CE = 2, 3
SIZE = 200


class RedTest(base.SwitchTest):
    def burst(self, frames):
        """Into a link that has all but stopped, so that frame n finds about n frames queued."""
        self.rig.do(lambda dataplane: dataplane.set_port_rate(RED, 16e3))
        self.send(0, *frames)
        clock.sleep(0.05)
        self.rig.do(lambda dataplane: dataplane.set_port_rate(RED, 10 * SLOW_BPS))
        return [frame for _, frame in self.collect(0.25)[RED]]

    def runTest(self):
        """Packets that take a mark get one, more often as the queue grows, up to twice max."""
        options = [[], [IPOption_NOP()] * 4]
        frames = [
            unicast(host(RED), SIZE, id=n, tos=ECT, options=options[n % 2]) for n in range(260)
        ]
        passed = self.burst(frames)
        marks = [Ether(frame)[IP].tos == CE for frame in passed]
        self.assertAlmostEqual(len(passed), 40_000 / SIZE, delta=8)
        self.assertEqual(self.drops(), {(RED, "RED"): 260 - len(passed)})
        self.assertEqual(sum(marks[:50]), 0)
        self.assertIn(sum(marks[50:100]), range(3, 20))
        self.assertIn(sum(marks[100:150]), range(18, 42))
        self.assertGreater(sum(marks[150:200]), 35)
        for frame, marked in zip(passed, marks, strict=True):
            sent = frames[Ether(frame)[IP].id]
            self.assertEqual(frame, forwarded(sent, tos=CE if marked else ECT))


class PacketsThatTakeNoMarkAreDropped(RedTest):
    def runTest(self):
        passed = [
            Ether(f)[IP] for f in self.burst(unicast(host(RED), SIZE, id=n) for n in range(150))
        ]
        self.assertEqual([ip.id for ip in passed[:50]], list(range(50)))
        self.assertIn(150 - len(passed), range(12, 50))
        self.assertEqual({ip.tos for ip in passed}, {0})
        self.assertEqual(self.drops(), {(RED, "RED"): 150 - len(passed)})


class SessionQueuesHaveRedToo(base.SwitchTest):
    def runTest(self):
        self.rig.do(lambda dataplane: dataplane.set_port_rate(RED, 10 * SLOW_BPS))
        stream = self.stream([RED, 1], Meter(4e5, 10**7))
        self.send(0, *[stream.data(tos=ECT)] * 70)
        outputs = self.collect()
        marks = {
            port: [Ether(frame)[IP].tos == CE for _, frame in outputs[port]] for port in (RED, 1)
        }
        self.assertEqual((sum(marks[RED][:20]), sum(marks[1]), len(marks[RED])), (0, 0, 70))
        self.assertGreater(sum(marks[RED][20:]), 8)
