import socket
from contextlib import closing
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import ReceiverOutbox, packets_of
from weircast.agents.batches import BatchReader, BatchWriter, prepare_to_read
from weircast.agents.intake import Intake
from weircast.agents.receiver import Receiver
from weircast.packets.trains import Train, decode_all
from weircast.packets.wire import U32, Data
from weircast.runtime.sockets import Backlog, enlarge_buffers
from weircast.schemes.registry import find_scheme
from weircast.session import Session
from weircast_testbed.simulation.engine import Engine, VirtualClock

trains = st.builds(
    lambda session, sequence, epoch, count, size: Train.of(
        Data(session, sequence & U32, 5, 0, epoch, b"", bytes(size)),
        [bytes([number]) * size for number in range(count)],
    ),
    *(st.integers(*span) for span in ((1, 2), (-9, 9), (0, 1), (0, 6), (0, 2))),
)


@given(st.lists(trains, max_size=8))
def test_trains_are_the_same_packets_on_the_wire_and_in_the_counts(sent):
    packets = [packet for train in sent for packet in packets_of(train)]
    datagrams = [datagram for train in sent for datagram in train.encode()]
    assert datagrams == [packet.encode() for packet in packets]
    decoded = decode_all(datagrams)
    assert [packet for train in decoded for packet in packets_of(train)] == packets

    session = Session("v", 1, find_scheme("branch"), 0xEF000001, (1,))
    singly, together = (Receiver("r", 2, session, VirtualClock(Engine(0)), Random()) for _ in "ab")
    for receiver in (singly, together):
        receiver.start(ReceiverOutbox())
    for packet in packets:
        singly.receive_data(1, Train.of(packet), True, 1.0)
    for train in decoded:
        together.receive_data(1, train, True, 1.0)
    for one, other in zip(singly.readings(), together.readings(), strict=True):
        assert one.value == pytest.approx(other.value)


@pytest.mark.parametrize("batches", [True, False])
def test_a_batch_arrives_as_its_datagrams_with_their_mark(batches):
    sent = [bytes([number]) * 1400 for number in range(100)]
    near, far = (socket.socket(type=socket.SOCK_DGRAM) for _ in "ab")
    with closing(near), closing(far):
        for sock in (near, far):
            sock.bind(("127.0.0.1", 0))
        enlarge_buffers(far)
        prepare_to_read(far)
        near.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, 0b11)
        BatchWriter(near, batches=batches).send(sent, far.getsockname())
        reader, got, is_drained = BatchReader(), [], False
        while not is_drained:
            more, is_drained = reader.read(far)
            got += more
        assert [datagram for *_, batch in got for datagram in batch] == sent
        assert {(sender, marked) for sender, _, marked, _ in got} == {(near.getsockname(), True)}


@pytest.mark.parametrize("starts_slow", [True, False])
@pytest.mark.parametrize("able_bps", [2e7, 1e9])
def test_a_source_is_held_to_what_the_receivers_machine_can_take(starts_slow, able_bps):
    intake, room_bytes = Intake(2e6, starts_slow=starts_slow), 32_000_000
    asked_bps, unread_bytes, taken_bytes = [2e6] * 3, 0.0, 0.0
    for step in range(1000):
        unread_bytes += min(asked_bps[-3], 3e9) / 800
        taken_bytes += (taken := min(unread_bytes, able_bps / 800))
        unread_bytes -= taken
        assert unread_bytes < room_bytes
        backlog = Backlog(round(unread_bytes), room_bytes, 0)
        asked_bps.append(intake.follow(round(taken_bytes), backlog, step / 100))
    assert 8 * taken_bytes / 10 > 0.9 * able_bps
