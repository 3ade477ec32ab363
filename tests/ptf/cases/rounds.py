"""Answering FCPs, and consolidating BCPs."""

from tests.frames import TIMEOUT_ROUNDS, forwarded
from tests.ptf import base, clock
from weircast.dataplane.base import PATIENCE_ROUNDS
from weircast.paths.slowest import MAX_AGE_ROUNDS
from weircast.schemes.base import Exchange, Report


class RoundTest(base.SwitchTest):
    def reply(self, port, bcp):
        self.send(port, bcp)
        clock.sleep(0.01)  # frames on different ports have no order

    def closed_round(self):
        return self.rig.rounds.get(timeout=clock.on_the_wall(2))

    def expect_open_round(self):
        clock.sleep(base.QUIET_S)
        self.assertTrue(self.rig.rounds.empty())

    def runTest(self):
        """An FCP goes to every branch, and comes back as a BCP."""
        stream = self.stream([1, 2])
        self.send(0, stream.fcp(5))
        copies = [forwarded(stream.fcp(5))]
        self.expect({0: [stream.answer(5)], 1: copies, 2: copies})


class WorstChildHasTheLargestBeta(RoundTest):
    def runTest(self):
        stream = self.stream([1, 2, 3])
        cases = [
            ([(3300, 3000), (900, 750), (0, 100)], (900, 750)),
            ([(0, 750), (2000, 3000), (100, 750)], (2000, 3000)),
            ([(0, 3000), (0, 750), (0, 900)], (0, 750)),
            ([(2**32 - 2, 2**32 - 1), (2**32 - 1, 2**32 - 2), (1, 1)], (2**32 - 1, 2**32 - 2)),
        ]
        for round, (children, worst) in enumerate(cases, 1):
            self.stamp(stream, round)
            for port, (depth, target) in enumerate(children, 1):
                self.assertTrue(self.rig.rounds.empty())
                self.reply(port, stream.bcp(round, depth, target, rate=1000))
            event = self.closed_round()
            self.assertEqual(event[:4], (stream.id, round, {1, 2, 3}, Report(*worst, 8000, 0)))
        branches = self.rig.do(lambda dataplane, event=event: dataplane.branches(event))
        self.assertEqual(
            branches, {i: Report(*child, 8000, 0) for i, child in enumerate(children, 1)}
        )
        self.assertNotIn(0, self.collect(), "a BCP went past the switch")


class LateRepeatedAndForgedBcpsDoNotCount(RoundTest):
    def runTest(self):
        stream = self.stream([1, 2])
        self.stamp(stream, 100)
        self.reply(1, stream.bcp(98, 10))
        self.collect()
        huge = 10**9
        self.expect_refused(1, "BCP_STALE", stream.bcp(98, huge), stream.bcp(97, huge))
        self.expect_refused(
            2, "BCP_STALE", stream.bcp(101, huge), stream.bcp((99 - MAX_AGE_ROUNDS) % 2**32, huge)
        )
        self.expect_refused(3, "BCP_OFF_TREE", stream.bcp(100, huge))
        self.expect_refused(0, "BCP_OFF_TREE", stream.bcp(100, huge))
        self.reply(2, stream.bcp(100, huge, target=0))
        self.expect_open_round()
        self.reply(2, stream.bcp((100 - MAX_AGE_ROUNDS) % 2**32, 5))
        self.assertEqual(self.closed_round().worst, Report(10, 1000, 0, 2))


class RoundNumbersWrap(RoundTest):
    def runTest(self):
        stream = self.stream([1])
        for latest, answered, age in ((2**32 - 1, 2**32 - 2, 1), (1, 2**32 - 1, 2), (2, 0, 2)):
            self.stamp(stream, latest)
            self.reply(1, stream.bcp(answered))
            self.assertEqual(self.closed_round().worst.age_rounds, age)


class DeadChildDoesNotStallTheNode(RoundTest):
    def runTest(self):
        stream = self.stream([1, 2])
        for round in range(1, PATIENCE_ROUNDS + 1):
            self.stamp(stream, round)
            self.reply(1, stream.bcp(round, 10))
        self.expect_open_round()
        self.stamp(stream, round + 1)
        self.assertEqual(self.closed_round().received, {1})
        # From now on it is not waited for, until it speaks again.
        self.reply(1, stream.bcp(round + 1))
        self.assertEqual(self.closed_round().received, {1})
        self.stamp(stream, round + 2)
        self.reply(2, stream.bcp(round + 2))
        self.expect_open_round()
        self.reply(1, stream.bcp(round + 2))
        self.assertEqual(self.closed_round().received, {1, 2})


class SessionsKeepSeparateRounds(RoundTest):
    def runTest(self):
        first, second = self.stream([1, 2]), self.stream([1, 2])
        self.stamp(first, 1)
        self.stamp(second, 500)
        self.reply(1, first.bcp(1, 111))
        self.reply(2, second.bcp(500, 222))
        self.expect_open_round()
        self.reply(2, first.bcp(1))
        event = self.closed_round()
        self.assertEqual((event.channel, event.worst.depth_bytes), (first.id, 111))


class BranchesAreSummed(RoundTest):
    def runTest(self):
        stream = self.stream([1, 2], exchange=Exchange.SUM)

        def summed(round):
            bcp = self.stamp(stream, round)
            return bcp.depth, bcp.target, bcp.rate, bcp.receivers, bcp.sources, int(bcp.flags)

        self.assertEqual(summed(1), (0, 0, 1_000_000, 0, 0, 0))
        self.reply(1, stream.bcp(1, 100, 1000, rate=5000, receivers=3, sources=1, flags=1))
        self.assertEqual(summed(2), (100, 1000, 5000, 3, 1, 0))
        self.reply(2, stream.bcp(2, 20, 200, rate=7000, receivers=4, sources=2, flags=1))
        self.assertEqual(summed(3), (120, 1200, 5000, 7, 2, 1))
        self.reply(1, stream.bcp(3, 2**32 - 1, 2000, rate=9000, receivers=3, sources=1, flags=1))
        self.assertEqual(summed(4), (2**32 - 1, 2200, 7000, 7, 2, 1))
        self.assertEqual(summed(3 + TIMEOUT_ROUNDS), (2**32 - 1, 2000, 9000, 3, 1, 0))
        self.expect_open_round()


class FloodOfFcpsCostsOnlyItsOwnSession(RoundTest):
    def runTest(self):
        flooded, other = self.stream([1], period_s=10), self.stream([1], period_s=10)
        self.send(0, *[flooded.fcp(1)] * 200)
        passed = len(self.collect()[1])
        self.assertLess(passed, 70)
        self.assertEqual(self.drops(), {(0, "CONTROL_FLOOD"): 200 - passed})
        self.assertEqual(self.stamp(other, 9).round, 9)
