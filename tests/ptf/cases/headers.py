"""TTL, checksums, options, fragments, and headers that are cut short or unknown."""

from scapy.layers.inet import IP, UDP, IPOption_NOP, IPOption_Router_Alert, fragment
from scapy.layers.l2 import Dot1Q, Ether

from tests.frames import SOURCE_MAC, forwarded, unicast
from tests.ptf import base
from tests.ptf.base import host
from weircast.scapy_layers import Weircast

OPTIONS = [IPOption_Router_Alert(), *[IPOption_NOP()] * 8]


def changed(frame, layer, **fields):
    for field, value in fields.items():
        setattr(frame[layer], field, value)
    return frame


def with_payload(frame, length):
    """The same packet with its UDP payload cut short, and every length and checksum right."""
    payload = bytes(frame[UDP].payload)[:length]
    frame[UDP].remove_payload()
    return frame / payload


class TtlRunsOut(base.SwitchTest):
    def runTest(self):
        stream = self.stream([1])
        last_hop = [unicast(host(1), ttl=2), stream.data(ttl=2)]
        for frame in last_hop:
            self.send(0, frame)
            self.expect({1: [forwarded(frame)]})
        for ttl in (0, 1):
            spent = unicast(host(1), ttl=ttl), stream.data(ttl=ttl), stream.fcp(1, ttl=ttl)
            self.expect_refused(0, "TTL_EXPIRED", *spent)


class Ipv4ChecksumIsMendedAcrossItsCarry(base.SwitchTest):
    def runTest(self):
        start = Ether(bytes(unicast(host(1), id=0)))[IP].chksum
        for checksum in (0xFEFE, 0xFEFF, 0xFF00, 0xFFFE, 0x0000):
            frame = unicast(host(1), id=(start - checksum) % 0xFFFF)
            self.assertEqual(Ether(bytes(frame))[IP].chksum, checksum)
            self.send(0, frame)
            self.expect({1: [forwarded(frame)]})


class WrongChecksumsAreRefused(base.SwitchTest):
    def runTest(self):
        stream = self.stream([1])
        frames = unicast(host(1)), stream.data(), stream.data(options=OPTIONS), stream.fcp(1)
        self.expect_refused(0, "BAD_CHECKSUM", *(changed(frame, IP, chksum=1) for frame in frames))
        self.expect_refused(0, "BAD_CHECKSUM", changed(stream.fcp(1), UDP, chksum=1))
        self.expect_refused(1, "BAD_CHECKSUM", changed(stream.bcp(1), UDP, chksum=1))


class UdpChecksumOfZero(base.SwitchTest):
    def runTest(self):
        stream = self.stream([1])
        # The round for which the answer's checksum comes to zero, and so is sent as all ones.
        round = Ether(bytes(stream.answer(0)))[UDP].chksum
        self.assertEqual(Ether(bytes(stream.answer(round)))[UDP].chksum, 0xFFFF)
        unchecked = changed(stream.fcp(round), UDP, chksum=0)
        self.send(0, unchecked)
        self.expect({0: [stream.answer(round)], 1: [forwarded(unchecked)]})


class OptionsPassExceptOnControlPackets(base.SwitchTest):
    def runTest(self):
        stream = self.stream([1])
        for frame in (unicast(host(1), options=OPTIONS), stream.data(options=OPTIONS)):
            self.send(0, frame)
            self.expect({1: [forwarded(frame)]})
        self.assertEqual(self.stamp(stream, 1).round, 1)
        self.collect()
        self.expect_refused(0, "CONTROL_OPTIONS", stream.fcp(1, options=OPTIONS))
        self.expect_refused(
            0, "BAD_VERSION", changed(stream.data(options=OPTIONS), Weircast, version=2)
        )


class FragmentsPassExceptOfControlPackets(base.SwitchTest):
    def runTest(self):
        stream = self.stream([1])
        for whole in (unicast(host(1), 500), stream.data()):
            pieces = fragment(whole, 200)
            self.send(0, *pieces)
            self.expect({1: [forwarded(piece) for piece in pieces]})
        self.expect_refused(0, "CONTROL_FRAGMENT", stream.fcp(1, flags="MF"))
        self.expect_refused(1, "CONTROL_FRAGMENT", changed(stream.bcp(1), IP, flags="MF"))


class TruncatedHeadersAreRefused(base.SwitchTest):
    def runTest(self):
        stream = self.stream([1])
        cut_frames = [bytes(stream.data())[:length] for length in (20, 33, 40, 57, 499)]
        self.expect_refused(0, "MALFORMED", *cut_frames)
        cut_payloads = [with_payload(stream.data(), n) for n in (0, 3, 15)]
        cut_payloads += [with_payload(stream.fcp(1), n) for n in (0, 27)]
        self.expect_refused(0, "MALFORMED", *cut_payloads, stream.fcp(1) / b"x")
        wrong = [{"ihl": 4}, {"version": 6}, {"len": 19}, {"len": 24}]
        self.expect_refused(0, "MALFORMED", *(unicast(host(1), **fields) for fields in wrong))


class UnknownVersionsAndKindsAreRefused(base.SwitchTest):
    def runTest(self):
        stream = self.stream([1])
        for reason, fields in (("BAD_VERSION", {"version": 2}), ("MALFORMED", {"kind": 9})):
            frames = [
                changed(frame, Weircast, **fields) for frame in (stream.data(), stream.fcp(1))
            ]
            self.expect_refused(0, reason, *frames)
            self.expect_refused(1, reason, changed(stream.bcp(1), Weircast, **fields))


class OtherProtocolsAreRefused(base.SwitchTest):
    def runTest(self):
        ethernet = Ether(src=SOURCE_MAC, dst=SOURCE_MAC)
        tagged = ethernet / Dot1Q(vlan=5) / unicast(host(1))[IP]
        self.expect_refused(
            0, "NOT_IPV4", changed(ethernet / bytes(60), Ether, type=0x86DD), tagged
        )
