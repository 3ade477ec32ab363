"""Meters: their rate, also while it is rewritten, and thinning by layer."""

from itertools import count

from scapy.layers.l2 import Ether

from tests.ptf import base
from tests.ptf.base import rate_bps
from weircast.dataplane.base import Meter
from weircast.scapy_layers import Data
from weircast.schemes.base import Queueing

OFFERED_PER_S = 600
"""2.4 Mbit/s of 500-byte packets."""


class EachPortIsMeteredToItsOwnRate(base.SwitchTest):
    def runTest(self):
        rates = {1: 0.5e6, 2: 1.5e6}
        stream = self.stream([1, 2, 3], queueing=Queueing.METERED)
        for port, rate in rates.items():
            meter = Meter(rate, 8000)
            self.rig.do(lambda dataplane, p=port, m=meter: dataplane.set_meter(stream.queue, p, m))
        self.send_evenly(0, [stream.data(size=size) for size in (200, 800)] * 450, OFFERED_PER_S)
        outputs = self.collect()
        for port, rate in rates.items():
            self.assertAlmostEqual(rate_bps(outputs[port]) / rate, 1, delta=0.05)
        self.assertEqual(len(outputs[3]), 900)
        self.assertEqual(
            self.drops(), {(port, "METER"): 900 - len(outputs[port]) for port in rates}
        )


class RewritingAMeterDoesNotRefillIt(base.SwitchTest):
    def runTest(self):
        stream, writes = self.stream([1], Meter(1e6, 8000), queueing=Queueing.METERED), count()

        def rewrite():
            meter = Meter(1e6 + 1000 * (next(writes) % 2), 8000)
            self.rig.do(lambda dataplane: dataplane.set_meter(stream.queue, 1, meter))

        self.send_evenly(0, [stream.data()] * 900, OFFERED_PER_S, rewrite)
        self.assertAlmostEqual(rate_bps(self.collect()[1]) / 1e6, 1, delta=0.05)


class HighestLayersAreThinnedFirst(base.SwitchTest):
    def runTest(self):
        """The bucket holds 24 packets and all but never refills. Each layer leaves 6 more in it."""
        stream = self.stream([1], Meter(8, 12_000, 3000), queueing=Queueing.METERED)
        self.send(0, *[stream.data(layer=layer) for layer in range(3)] * 20)
        passed = [Ether(frame)[Data].layer for _, frame in self.collect()[1]]
        self.assertEqual(passed, [0, 1, 2] * 4 + [0, 1] * 3 + [0] * 6)
