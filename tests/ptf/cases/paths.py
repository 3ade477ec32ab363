"""What lets a hop learn its path: stamps, counts, and following the slowest child."""

import math

from scapy.layers.inet import IP
from scapy.layers.l2 import Ether

from tests.frames import PACKET_BYTES, TIMEOUT_ROUNDS, forwarded
from tests.paths import by_port, untimed_arrival
from tests.ptf import base, clock
from weircast.dataplane.base import Meter
from weircast.packets import wire
from weircast.packets.rates import NO_LIMIT
from weircast.packets.stamps import ALL_SOURCES, FOLLOWING, LIMITED, RTT_UNIT_S, STAMPED, Stamp
from weircast.packets.wrapping import distance
from weircast.scapy_layers import Control
from weircast.schemes.base import Exchange, Queueing

NEAR, FAR = ("10.0.0.9", "02:00:00:00:00:09"), ("10.0.1.8", "02:00:00:00:01:08")


class PathTest(base.SwitchTest):
    def exchange(self, stream, round, flags=STAMPED, **ip):
        """The BCP, and the frame of each copy."""
        fcp = stream.fcp(round, **ip)
        fcp.depth, fcp.target, fcp.rate, fcp[Control].flags = 111, 222, 333, flags
        self.send(0, fcp)
        frames = {port: timed[-1][1] for port, timed in self.collect(0.03).items()}
        return wire.decode(frames.pop(0)[42:]), frames

    def stamps(self, stream, round):
        copies = self.exchange(stream, round)[1]
        return {port: Stamp.of(wire.decode(frame[42:])) for port, frame in copies.items()}

    def answer(self, stream, round, sender, path=None):
        fields = {"rate": 2**31}
        if path:
            fields |= {"receivers": path >> 8, "sources": path & 0xFF, "flags": LIMITED}
        self.send(1, stream.bcp(round, sender=sender, **fields))
        clock.sleep(0.01)

    def paths(self, stream):
        return self.rig.do(lambda dataplane: dataplane.paths(stream.id, frozenset({1})))

    def runTest(self):
        """Each copy is stamped with the time, and with what left by its own port."""
        stream = self.stream([1, 2], queueing=Queueing.METERED)
        three_packets = Meter(8, 3 * PACKET_BYTES)
        self.rig.do(lambda dataplane: dataplane.set_meter(stream.queue, 2, three_packets))
        self.send(0, *[stream.data()] * 10)
        self.collect()
        earliest, first = clock.now(), self.stamps(stream, 100)
        clock.sleep(0.1)
        second, most_s = self.stamps(stream, 101), clock.now() - earliest
        self.assertEqual([first[1].sent_bytes, first[2].sent_bytes], [5000, 1500])
        of_child = first[1].child, first[1].rtt_units, first[1].slowest, first[1].flags
        self.assertEqual(of_child, (0, 0, NO_LIMIT, STAMPED))
        self.assertTrue(0.1 < distance(first[1].time_us, second[1].time_us) / 1e6 < most_s)


class AStampHasTheTimeAtWhichItLeaves(PathTest):
    def runTest(self):
        """Whatever waits at its port, which would otherwise pass for a queue on the path."""
        stream = self.stream([base.SLOW], queueing=Queueing.METERED)
        shared = self.stream([base.SLOW], exchange=Exchange.NONE, queueing=Queueing.SHARED)
        fcps = [stream.fcp(round) for round in range(100, 302)]
        for fcp in fcps:
            fcp[Control].flags = STAMPED
        self.send_evenly(0, fcps[:200], 1200)  # 84% of the link
        left = self.collect()[base.SLOW]
        for data, fcp in zip([stream.data(), shared.data()], fcps[200:], strict=True):
            self.send(0, *[bytes(data)] * 30, fcp)  # the link takes 150 ms for these
            left += [each for each in self.collect()[base.SLOW] if len(each[1]) < PACKET_BYTES]
        self.assertGreater(len(left), 150)
        stamps = [(time_s, Stamp.of(wire.decode(frame[42:])).time_us) for time_s, frame in left]
        lags_s = [time_s - distance(stamps[0][1], time_us) / 1e6 for time_s, time_us in stamps]
        self.assertLess(max(lags_s) - min(lags_s), 0.05)


class AnFcpsAgeLeavesOutItsWaitBehindData(PathTest):
    def runTest(self):
        """SPID's receivers echo `sent_us`, and a longer round trip would change its gains."""
        stream = self.stream([base.SLOW], queueing=Queueing.METERED)
        fcp = stream.fcp(100)
        fcp[Control].flags, fcp[Control].sent_us = STAMPED, 2**32 - 1000
        self.send(0, *[bytes(stream.data())] * 38, fcp)  # the link takes 190 ms for these
        outputs = self.collect()
        ((answered_s, answer),) = outputs[0]
        ((left_s, copy),) = (each for each in outputs[base.SLOW] if len(each[1]) < PACKET_BYTES)
        self.assertEqual(wire.decode(answer[42:]).sent_us, 2**32 - 1000)
        added_s = distance(2**32 - 1000, wire.decode(copy[42:]).sent_us) / 1e6
        self.assertAlmostEqual(added_s, left_s - answered_s, delta=0.05)


class ArrivalsAreKeptForTheController(PathTest):
    def runTest(self):
        stream = self.stream([1], exchange=Exchange.SUM, owns_queue=False)
        other = self.stream([1], exchange=Exchange.SUM, owns_queue=False)
        other.queue = stream.queue
        self.install(other, [1])
        self.stamp(stream, 99)
        self.assertIsNone(self.paths(stream).arrival, "an FCP with no stamp was taken for one")
        self.send(0, *[stream.data()] * 3, *[other.data()] * 4)
        self.collect()
        _, copies = self.exchange(stream, 100, tos=3)
        self.assertEqual(untimed_arrival(self.paths(stream).arrival), (111, 222, 1500, 0, 1, 333))
        self.assertEqual(Ether(copies[1])[IP].tos, 2, "the mark went on to the next hop")
        stamp = Stamp.of(wire.decode(copies[1][42:]))
        self.assertEqual((stamp.sent_bytes, stamp.flags), (3500, STAMPED | ALL_SOURCES))
        self.exchange(stream, 101, STAMPED | ALL_SOURCES, tos=2)
        self.assertEqual(untimed_arrival(self.paths(stream).arrival), (111, 222, 3500, 0, 1, 333))


class BcpsCarryWhatWasLearned(PathTest):
    def runTest(self):
        stream = self.stream([1], path_bps=0x1234 * 2048)
        self.assertEqual(self.exchange(stream, 100)[0][-4:], (10**6, 0x12, 0x34, LIMITED))
        self.assertEqual(self.exchange(stream, 101, flags=0)[0][-4:], (10**6, 0, 0, 0))

        summed = self.stream([1], exchange=Exchange.SUM, path_bps=100 * 2048)
        self.stamp(summed, 100)
        self.send(1, summed.bcp(100, rate=2**31, receivers=1, sources=3))
        clock.sleep(0.01)
        for round, flags, rate, limited in (
            (101, 0, 10**6, 0),
            (102, STAMPED, 3 * 25_600, LIMITED),
            (103, STAMPED | ALL_SOURCES, 25_600, LIMITED),
        ):
            self.assertEqual(self.exchange(summed, round, flags)[0][-4:], (rate, 1, 3, limited))


class ASessionWithNoQueueOfItsOwnLosesItsStamp(PathTest):
    def runTest(self):
        """Its parent's stamp names the switch, so the children would all fall quiet."""
        stream = self.stream([1, 2], queueing=Queueing.SHARED, path_bps=2048)
        bcp, copies = self.exchange(stream, 100, STAMPED | FOLLOWING)
        bare = stream.fcp(100)
        bare.depth, bare.target, bare.rate = 111, 222, 333
        self.assertEqual(copies, {1: forwarded(bare), 2: forwarded(bare)})
        self.assertEqual(bcp.flags, 0)


class APortFollowsItsSlowestChild(PathTest):
    def runTest(self):
        stream = self.stream([1], period_s=0.01)

        def followed(round):
            stamp = self.stamps(stream, round)[1]
            return stamp.child, stamp.slowest, bool(stamp.flags & FOLLOWING)

        self.assertEqual(followed(100), (0, NO_LIMIT, False))
        self.answer(stream, 100, NEAR, 500)
        self.answer(stream, 100, FAR, 600)
        self.assertEqual(followed(101), (0x0009, 500, True))
        self.answer(stream, 100, FAR, 400)
        self.answer(stream, 101, NEAR, 500)
        self.assertEqual(followed(102), (0x0108, 400, True))
        self.assertEqual(by_port(self.paths(stream).reports), {1: (101, 400 * 2048)})
        self.answer(stream, 102, FAR)
        self.assertEqual(by_port(self.paths(stream).reports), {1: (102, math.inf)})
        self.answer(stream, 102, NEAR, 500)
        # Once it is silent, any child may take its place.
        round = 103 + TIMEOUT_ROUNDS
        self.assertEqual(followed(round), (0x0009, NO_LIMIT, True))
        self.answer(stream, round, FAR, 900)
        self.assertEqual(followed(round + 1), (0x0108, 900, True))
        self.assertEqual(self.drops(), {})


class ADeepHiddenQueueDoesNotMakeBcpsStale(PathTest):
    def runTest(self):
        stream = self.stream([1], period_s=0.1)
        self.stamps(stream, 1000)
        self.answer(stream, 900, NEAR, 500)
        self.assertAlmostEqual(self.stamps(stream, 1001)[1].rtt_units * RTT_UNIT_S, 10.5, delta=0.5)
        stale = [stream.bcp(round, sender=NEAR) for round in (900, 1002)]
        self.expect_refused(1, "BCP_STALE", *stale)
