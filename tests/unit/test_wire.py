import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether
from scapy.utils import wrpcap

import weircast
from weircast import scapy_layers
from weircast.packets import igmp, wire
from weircast.packets.wire import Control, Data, Feedback, Kind
from weircast.packets.wrapping import distance

DATA = Data(7, 0x01020304, 99, 2, 0xBEEF, b"ext", b"payload")
BCP = Control(Kind.BCP, 7, 5, 99, 1500, 9375, 1_000_000, 3, 2, wire.CONFIRMED)
FEEDBACK = Feedback(7, b"body")


def test_the_documented_bytes_of_each_packet():
    assert DATA.encode().hex() == "0101000701020304000000630203beef" + b"extpayload".hex()
    assert (
        BCP.encode().hex(" ", 4) == "01030007 00000005 00000063 000005dc 0000249f 000f4240 00030201"
    )
    assert FEEDBACK.encode() == b"\x01\x04\x00\x07body"


@pytest.mark.parametrize("packet", [DATA, BCP, FEEDBACK])
def test_round_trip_and_frame_size(packet):
    assert wire.decode(packet.encode()) == packet
    assert packet.frame_bytes == len(frame(packet))


@pytest.mark.parametrize(
    "datagram",
    [
        b"",
        b"\x02" + DATA.encode()[1:],
        b"\x01\x09\0\0",
        DATA.encode()[:18],
        BCP.encode()[:-1],
        BCP.encode() + b"x",
    ],
)
def test_broken_packets_are_refused(datagram):
    with pytest.raises(wire.WireError):
        wire.decode(datagram)


@given(st.integers(0, wire.U32), st.integers(-(2**31), 2**31 - 1))
def test_distance_across_the_wrap(start, step):
    assert distance(start, (start + step) & wire.U32) == step


def frame(packet):
    payload = packet if isinstance(packet, bytes) else packet.encode()
    ports = {"sport": 7421, "dport": 40000} if packet is BCP else {"sport": 40000, "dport": 7420}
    head = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02") / IP(
        src="10.0.0.1", dst="10.0.0.2"
    )
    return Ether(bytes(head / UDP(**ports) / payload))


def test_scapy_layers_read_what_agents_send():
    data, bcp = frame(DATA)[scapy_layers.Data], frame(BCP)[scapy_layers.Control]
    assert (data.sequence, data.sent_us, data.layer, data.epoch, data.extension, data.load) == DATA[
        1:
    ]
    assert [int(bcp.getfieldval(field.name)) for field in bcp.fields_desc] == list(BCP[2:])
    assert frame(FEEDBACK)[scapy_layers.Feedback].body == b"body"


@pytest.mark.skipif(not shutil.which("tshark"), reason="needs tshark")
def test_wireshark_dissector(tmp_path):
    capture = tmp_path / "packets.pcap"
    wrpcap(
        str(capture),
        [frame(each) for each in (DATA, BCP, FEEDBACK, b"\x09\x01\0\0", b"\x01\x02\0\0\0")],
    )
    script = Path(weircast.__file__).with_name("weircast.lua")
    names = (
        "kind session sequence layer epoch extension payload round depth target rate receivers body"
    )
    command = ["tshark", "-r", capture, "-X", f"lua_script:{script}", "-T", "fields"]
    command += [word for name in names.split() for word in ("-e", f"weircast.{name}")]
    output = subprocess.run(
        [*command, "-e", "_ws.col.Info"], capture_output=True, text=True, check=True
    )
    assert [" ".join(line.split()) for line in output.stdout.splitlines()] == [
        f"1 7 16909060 2 48879 657874 {b'payload'.hex()} Data session 7 layer 2 #16909060",
        "3 7 5 1500 9375 1000000 3 BCP session 7 round 5 depth 1500/9375",
        f"4 7 {b'body'.hex()} Feedback session 7",
        "Unreadable: unknown version",
        "Unreadable: cut short",
    ]


def test_igmp_reports_are_split_to_fit_frames():
    records = [igmp.Record(igmp.Change.ALLOW, 0xEF000000 + n, (1, 2)) for n in range(300)]
    frames = list(igmp.encode_reports(0x0A000001, records))
    assert max(map(len, frames)) <= 1514 and len(frames) == 4
    assert [record for each in frames for record in igmp.decode(each).records] == records
    assert all(igmp.checksum(each[14:38]) == 0 for each in frames)


def test_damaged_igmp_is_refused():
    query = igmp.encode_query(igmp.Query(0xEF000001, 0.5, 0x0A000001))
    assert igmp.decode(query) == igmp.Query(0xEF000001, 0.5, 0x0A000001)
    for damaged in (query[:-1], query[:-1] + b"\x01"):
        with pytest.raises(wire.WireError):
            igmp.decode(damaged)
