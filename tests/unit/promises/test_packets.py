"""Today's nodes understand a released node's packets, and write what it would understand."""

from random import Random
from unittest.mock import Mock

import pytest

from tests.support import transport_mock
from tests.unit.promises.packets import encoded_again, packet_values
from tests.unit.promises.recordings import changes, in_every_release, label, plain, read
from weircast import scapy_layers
from weircast.agents.receiver import Receiver
from weircast.agents.source import Source
from weircast.packets import igmp, wire
from weircast.schemes import Exchange
from weircast.schemes.registry import find_scheme
from weircast.session import Session
from weircast_testbed.simulation.engine import Engine, VirtualClock

every_scheme = pytest.mark.parametrize("folder", in_every_release("packets/schemes/*"), ids=label)
SCAPY_NAMES = {"depth_bytes": "depth", "target_bytes": "target", "rate_bytes_per_s": "rate"}


def decoded(text):
    return wire.decode(bytes.fromhex(text))


def entries_at(folder, place):
    return [entry for entry in read(folder / "packets.json") if entry["at"] == place]


def started(agent_type, folder, **options):
    """The agent, its engine and its transport. A seed need not give the release's numbers."""
    facts, engine, transport = read(folder / "session.json"), Engine(0.0), transport_mock()
    scheme, sources = find_scheme(folder.name), (facts["source"],)
    session = Session("video", facts["id"], scheme, facts["group"], sources, facts["params"])
    role = agent_type.__name__.lower()
    address = facts[role]
    clock = VirtualClock(engine)
    agent = agent_type(role, address, session, clock, Random(1), **options)
    agent.start(transport)
    return agent, engine, transport


@every_scheme
def test_packets_decode_to_the_same_values_and_encode_to_the_same_bytes(folder):
    entries = read(folder / "packets.json")
    assert {entry["at"] for entry in entries} == {"source in", "receiver in", "receiver out"}
    for entry in entries:
        datagram = bytes.fromhex(entry["bytes"])
        assert changes(entry["values"], packet_values(folder.name, datagram)) == []
        assert encoded_again(folder.name, datagram) == datagram


@every_scheme
def test_scapy_reads_the_same_values(folder):
    for entry in read(folder / "packets.json"):
        values, packet = entry["values"], scapy_layers.Weircast(bytes.fromhex(entry["bytes"]))
        assert type(packet.payload) is getattr(scapy_layers, values["type"])
        numbers = {key: value for key, value in values.items() if isinstance(value, int)}
        assert {key: int(getattr(packet, SCAPY_NAMES.get(key, key))) for key in numbers} == numbers


@every_scheme
def test_a_receiver_accepts_a_released_source(folder):
    receiver, engine, _ = started(Receiver, folder)
    data_packets = 0
    for entry in entries_at(folder, "receiver in"):
        engine.run(until=entry["time_s"])
        packet = decoded(entry["bytes"])
        if isinstance(packet, wire.Data):
            # Only a sample was recorded, on which the law would never join the higher layers.
            receiver.layers = len(receiver.session.groups)
            receiver.receive_data(entry["from"], packet, False, engine.now)
            data_packets += 1
        else:
            receiver.receive_fcp(entry["from"], packet)
    assert (receiver.rejected, receiver.duplicates) == (0, 0)
    assert receiver.packets == data_packets > 0


@every_scheme
def test_a_source_accepts_released_receivers_and_switches(folder):
    source, engine, transport = started(Source, folder, link_bps=20e3)
    transport.send_data = lambda group, train: None  # a Mock would keep them all
    heard = source.law.on_bcp = Mock(wraps=source.law.on_bcp)
    for entry in entries_at(folder, "source in"):
        engine.run(until=entry["time_s"])
        packet = decoded(entry["bytes"])
        if isinstance(packet, wire.Control):
            # Rounds start at random, and a switch repeats whichever number it was sent.
            packet = packet._replace(round=transport.send_fcp.call_args.args[0].round)
        source.receive(entry["from"], packet)
    assert source.rejected == 0
    assert heard.called == (source.session.scheme.exchange is not Exchange.NONE)


@pytest.mark.parametrize(
    "folder",
    [
        folder
        for folder in in_every_release("packets/schemes/*")
        if any("answers" in entry for entry in read(folder / "packets.json"))
    ],
    ids=label,
)
def test_a_receiver_answers_an_fcp_as_a_released_one_does(folder):
    for entry in entries_at(folder, "receiver out"):
        receiver, engine, transport = started(Receiver, folder)
        for now in (0, 1000):  # SPID's echo waits for its turn
            engine.run(until=now)
            receiver.receive_fcp(receiver.session.sources[0], decoded(entry["answers"]))
        answers = [call.args[1].encode().hex() for call in transport.send.call_args_list]
        assert entry["bytes"] in answers


@pytest.mark.parametrize("path", in_every_release("packets/igmp.json"), ids=label)
def test_igmp_decodes_to_the_same_values_and_encodes_to_the_same_bytes(path):
    kinds = set()
    for entry in read(path):
        frame = bytes.fromhex(entry["bytes"])
        message = igmp.decode(frame)
        kinds.add(type(message))
        assert changes(entry["values"], plain(message)) == []
        if isinstance(message, igmp.Query):
            assert message.sender == entry["from"] and igmp.encode_query(message) == frame
        else:
            assert list(igmp.encode_reports(entry["from"], message.records)) == [frame]
    assert kinds == {igmp.Query, igmp.Report}


@pytest.mark.parametrize("path", in_every_release("packets/ports.json"), ids=label)
def test_the_udp_ports_are_the_same(path):
    assert read(path) == {"data": wire.DATA_PORT, "control": wire.CONTROL_PORT}
