"""Unicast, replication and the reverse-path check."""

from ipaddress import IPv4Network

from scapy.layers.inet import IP
from scapy.layers.l2 import ARP, Ether

from tests.frames import SOURCE, SOURCE_MAC, Stream, forwarded, unicast
from tests.ptf import base
from tests.ptf.base import host
from weircast.schemes.base import Exchange, Queueing


class UnicastTakesTheLongestPrefix(base.SwitchTest):
    def runTest(self):
        self.rig.do(lambda dataplane: dataplane.set_route(IPv4Network("10.1.1.128/25"), 3))
        near, far = unicast(host(1)), unicast("10.1.1.200")
        self.send(0, near, far)
        self.expect({1: [forwarded(near)], 3: [forwarded(far)]})
        self.expect_refused(0, "NO_ROUTE", unicast("10.9.9.9"))
        self.expect_refused(1, "WRONG_PORT", near)


class ArpGoesTowardItsTarget(base.SwitchTest):
    def runTest(self):
        request = Ether(src=SOURCE_MAC, dst="ff:ff:ff:ff:ff:ff")
        request /= ARP(hwsrc=SOURCE_MAC, psrc=SOURCE, pdst=host(2))
        self.send(0, request)
        self.expect({2: [request]})


class DataFollowsTheVector(base.SwitchTest):
    def runTest(self):
        for queueing in Queueing:
            stream = self.stream([1, 3], queueing=queueing)
            for ports in ([1, 3], [2], [1, 2, 3], [1, 2, 3, 6]):
                self.install(stream, ports)
                self.send(0, stream.data())
                self.expect({port: [forwarded(stream.data())] for port in ports})
        self.assertEqual(self.drops(), {})


class OtherUdpToTheGroupIsReplicated(base.SwitchTest):
    def runTest(self):
        stream = self.stream([1, 2], exchange=Exchange.NONE, queueing=Queueing.SHARED)
        frame = stream.to_group(5004) / b"not weircast"
        self.send(0, frame)
        self.expect({1: [forwarded(frame)], 2: [forwarded(frame)]})
        self.expect_refused(0, "UNKNOWN_SESSION", stream.fcp(1))


class ReversePathIsChecked(base.SwitchTest):
    def runTest(self):
        stream = self.stream([1, 2])
        self.expect_refused(1, "WRONG_PORT", stream.data(), stream.fcp(1))
        self.expect_refused(3, "WRONG_PORT", stream.data())


class UnknownAndEmptyTreesAreRefused(base.SwitchTest):
    def runTest(self):
        stream = self.stream([1])
        stranger, other_session = stream.data(), stream.fcp(1)
        stranger[IP].src = "10.0.0.77"
        other_session.session += 1
        self.expect_refused(0, "UNKNOWN_SESSION", stranger, other_session, Stream(250).data())
        self.install(stream, [])
        self.expect_refused(0, "NO_BRANCH", stream.data(), stream.fcp(1))


class EachSourceHasItsOwnTree(base.SwitchTest):
    def runTest(self):
        first = self.stream([1, 2])
        second = self.stream([], source="10.0.0.2")
        second.group, second.session = first.group, first.session
        self.install(second, [0, 3], upstream=1)
        self.send(0, first.data())
        self.send(1, second.data())
        ours, theirs = [forwarded(first.data())], [forwarded(second.data())]
        self.expect({1: ours, 2: ours, 0: theirs, 3: theirs})
        self.expect_refused(0, "WRONG_PORT", second.data())
