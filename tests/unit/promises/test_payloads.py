"""Files and relayed streams pass between a released node and today's, both ways."""

import socket
from contextlib import closing
from pathlib import Path
from random import Random

import pytest

from tests.unit.promises.recordings import in_every_release, label, read
from weircast.packets.wire import Data, Train
from weircast.transfer.carousel import Carousel
from weircast.transfer.keeping import Destination
from weircast.transfer.original import Original, open_to_send
from weircast.transfer.receiver import FileReceiver
from weircast.transfer.relay import Layer, RelayOutput
from weircast.transfer.worker import Worker

every_file = pytest.mark.parametrize("path", in_every_release("packets/file.json"), ids=label)
every_stream = pytest.mark.parametrize("path", in_every_release("packets/relay.json"), ids=label)


def deliver(sink, payloads):
    for sequence, payload in enumerate(payloads):
        sink.accept(1, Train(Data(1, sequence, 0, 0, 0, b"", bytes.fromhex(payload))), 0.0)


@every_file
def test_a_released_senders_file_arrives_intact(path, tmp_path):
    recorded = read(path)
    with closing(FileReceiver(tmp_path, Worker)) as receiver:
        deliver(receiver, recorded["payloads"])
        assert (receiver.rejected, receiver.mismatches) == (0, 0)
        destination = Destination(tmp_path, True, pytest.fail)
        kept = Path(destination.keep(receiver.file, receiver.trailer, None).place)
    assert (kept.name, kept.read_bytes().hex()) == (recorded["name"], recorded["content"])


@every_file
def test_a_file_is_sent_as_the_same_symbols(path, tmp_path):
    recorded = read(path)
    name, room_bytes = recorded["name"], recorded["room_bytes"]
    (tmp_path / name).write_bytes(bytes.fromhex(recorded["content"]))
    with (
        open_to_send(tmp_path / name) as file,
        closing(Carousel(Original(file, name, room_bytes), Random(2), Worker)) as sender,
    ):
        # Their order is free, so take the whole first batch.
        count = sender.original.transfer.batch_symbols
        sent = {sender.take(0, room_bytes, 1)[1][0].hex() for _ in range(count)}
    assert set(recorded["payloads"]) - sent == set()


@every_stream
def test_a_released_relays_datagrams_come_out_whole(path):
    recorded = read(path)
    with socket.socket(type=socket.SOCK_DGRAM) as player:
        player.bind(("127.0.0.1", 0))
        player.settimeout(5)
        with closing(RelayOutput([player.getsockname()])) as output:
            deliver(output, recorded["payloads"])
        assert (output.datagrams, output.dropped) == (len(recorded["datagrams"]), 0)
        assert [player.recv(65_535).hex() for _ in recorded["datagrams"]] == recorded["datagrams"]


@every_stream
def test_datagrams_are_cut_into_the_same_pieces(path):
    recorded = read(path)
    layer = Layer(recorded["room_bytes"], smoothing_s=0.1)
    for datagram in recorded["datagrams"]:
        layer.put(bytes.fromhex(datagram), 0)
    assert [piece.hex() for piece in iter(lambda: layer.take(0.2), None)] == recorded["payloads"]
