import asyncio
import socket
from contextlib import closing
from random import Random

import pytest

from weircast.errors import InputError
from weircast.packets.payloads import PIECE, PIECE_HEADER
from weircast.packets.wire import Data, Train
from weircast.relay.input import MAX_WAITING, Layer, RelayInput
from weircast.relay.output import RelayOutput
from weircast.runtime.realtime import RealClock

ROOM = 1442


@pytest.fixture
def player():
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind(("127.0.0.1", 0))
        sock.settimeout(5)
        yield sock


@pytest.fixture
def output(player):
    with closing(RelayOutput([player.getsockname()])) as output:
        yield output


def pieces_of(*datagrams):
    layer = Layer(ROOM, 0)
    for datagram in datagrams:
        layer.put(datagram, 1)
    return list(iter(lambda: layer.take(1), None))


def offer(output, payloads, layer=0):
    for payload in payloads:
        output.accept(1, Train(Data(1, 0, 0, layer, 0, b"", payload)), 0)


@pytest.mark.parametrize(("size", "count"), [(0, 1), (1437, 1), (1438, 2), (65_507, 46)])
def test_a_datagram_comes_out_as_it_went_in(player, output, size, count):
    datagram = Random(1).randbytes(size)
    pieces = pieces_of(datagram)
    assert len(pieces) == count
    assert max(map(len, pieces)) <= ROOM
    offer(output, reversed(pieces))
    assert player.recv(70_000) == datagram


def test_a_datagram_that_lacks_a_piece_is_dropped_whole(player, output):
    a1, _, _, b2, c1, c2 = pieces_of(b"a" * 2000, b"b" * 2000, b"c" * 2000)
    offer(output, [a1, b2, c1, c2])
    assert player.recv(70_000) == b"c" * 2000
    assert (output.datagrams, output.dropped) == (1, 2)


def test_nothing_else_is_passed_on(output):
    header = PIECE_HEADER.pack
    offer(output, [b"", b"\x02", bytes(ROOM), header(PIECE, 1, 0, 0), header(PIECE, 1, 2, 2)])
    offer(output, pieces_of(b"a layer with no output"), layer=1)
    offer(output, [header(PIECE, 1, index, 255) + bytes(1437) for index in range(255)])
    assert (output.datagrams, output.dropped) == (0, 1)


def test_a_burst_leaves_evenly_over_the_smoothing_time():
    layer = Layer(ROOM, 0.2)
    for _ in range(20):
        layer.put(b"frame", 5.0)
    left_ms = [ms for ms in range(1, 300) if layer.take(5 + ms / 1000)]
    assert left_ms == pytest.approx(range(1, 200, 10), abs=1)


def test_a_session_that_is_too_slow_costs_datagrams_and_not_memory_or_delay():
    layer = Layer(ROOM, 0.2)
    for _ in range(MAX_WAITING + 10):
        layer.put(b"old", 0.0)
    assert layer.dropped == 10
    assert layer.take(1.3) is None
    layer.put(b"new", 1.3)
    assert layer.take(1.4).endswith(b"new")
    assert layer.dropped == MAX_WAITING + 10


@pytest.mark.parametrize(
    ("layers_in_group", "groups", "expected"),
    [(2, (0, 0), [(0, b"base"), (1, b"more")]), (1, (1, 0), [(0, b"more"), (0, b"base")])],
)
def test_each_input_feeds_its_layer(player, layers_in_group, groups, expected):
    async def main():
        inputs = [("127.0.0.1", 0)] * 2
        with closing(RelayInput(inputs, layers_in_group, ROOM, RealClock(), 0)) as relay:
            player.sendto(b"more", relay.sockets[1].getsockname())
            player.sendto(b"base", relay.sockets[0].getsockname())
            async with asyncio.timeout(5):
                while not all(layer.datagrams for layer in relay.layers):
                    await asyncio.sleep(0.001)
            return [relay.take(group, ROOM, 1) for group in groups]

    taken = asyncio.run(main())
    assert [(layer, payload[PIECE_HEADER.size :]) for layer, (payload,) in taken] == expected


def test_a_port_that_is_taken_is_named(player):
    async def main():
        RelayInput([player.getsockname()], 1, ROOM, RealClock())

    with pytest.raises(InputError, match=f"cannot listen at 127.0.0.1:{player.getsockname()[1]}"):
        asyncio.run(main())
