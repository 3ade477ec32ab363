import asyncio
import hashlib
import os
import shutil
import tracemalloc
from contextlib import ExitStack, closing
from functools import partial
from itertools import cycle, islice
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from weircast.errors import InputError
from weircast.packets.wire import Data, Train
from weircast.transfer import coding, disk, formats
from weircast.transfer.carousel import Carousel
from weircast.transfer.formats import SYMBOL, SYMBOL_HEADER, Trailer
from weircast.transfer.original import Original, open_to_send
from weircast.transfer.receiver import PATIENCE_S, FileReceiver
from weircast.transfer.resuming import Bookmark
from weircast.transfer.worker import ProcessWorker, Worker

ROOM = 1442
SMALL_ROOM = 49
"""Symbols of 32 bytes, so that a small file has several blocks."""


class Bench:
    def __init__(self, folder, stack):
        self.folder, self.stack = folder, stack
        self.inbox = folder / "inbox"
        self.inbox.mkdir()

    def sender(self, data, room=ROOM, name="data.bin", seed=1, worker=Worker, turn=0):
        self.path = self.folder / hashlib.sha256(data).hexdigest()
        self.path.write_bytes(data)
        file = self.stack.enter_context(open_to_send(self.path))
        carousel = Carousel(Original(file, name, room), Random(seed), worker, turn)
        return self.stack.enter_context(closing(carousel))

    def receiver(self, worker=Worker):
        return self.stack.enter_context(closing(FileReceiver(self.inbox, worker)))


@pytest.fixture
def bench(tmp_path):
    with ExitStack() as stack:
        yield Bench(tmp_path, stack)


def noise(size, seed=0):
    return Random(seed).randbytes(size)


def stream(sender, limit=1_000_000):
    return (sender.take(0, 0, 1)[1][0] for _ in range(limit))


def offer(receiver, payload, now=0.0):
    receiver.accept(1, Train(Data(1, 0, 0, 0, 0, b"", payload)), now)


def content(receiver):
    return os.pread(receiver.file.fileno(), 1 << 24, 0)


def give_name(file, folder, name):
    with disk.opened_folder(folder) as fd:
        sha256 = partial(coding.sha256_of, file.fileno())
        return folder / disk.give_name(file, fd, disk.safe_name(name), sha256)[0]


def deliver(receiver, payloads, now=0.0):
    """How many packets it took."""
    for count, payload in enumerate(payloads, 1):
        offer(receiver, payload, now)
        if receiver.trailer:
            return count
    raise AssertionError("the file never arrived")


@pytest.mark.parametrize("room", [25, SMALL_ROOM, 90, ROOM])
@pytest.mark.parametrize("size", [0, 1, 1383, 65_495, 65_496, 65_520, 200_000])
def test_files_of_awkward_sizes_arrive(bench, size, room):
    data, receiver = noise(size), bench.receiver()
    deliver(receiver, islice(stream(bench.sender(data, room)), 1, None, 2))
    assert not any(bench.inbox.iterdir())
    assert content(receiver) == data
    assert receiver.trailer == (b"data.bin", hashlib.sha256(data).digest())


def _every(nth):
    return lambda payloads: islice(payloads, 0, None, nth)


def _at_random(kept):
    random = Random(2)
    return lambda payloads: (each for each in payloads if random.random() < kept)


@pytest.mark.parametrize(
    ("path", "most"),
    [
        pytest.param(_every(1), 1.02, id="lossless"),
        pytest.param(lambda payloads: islice(payloads, 7777, None), 1.04, id="late"),
        pytest.param(_at_random(0.95), 1.04, id="5% loss"),
        pytest.param(_every(10), 1.04, id="a tenth"),
        pytest.param(_every(32), 1.1, id="in step with the runs, and past the last batch"),
        pytest.param(_at_random(0.03), 1.12, id="3% at random"),
    ],
)
def test_any_packets_will_do(bench, path, most):
    data, receiver = noise(190_000), bench.receiver()
    sender = bench.sender(data, SMALL_ROOM)
    assert sender.original.transfer.blocks == 3
    assert deliver(receiver, path(stream(sender))) <= most * len(data) / 32
    assert content(receiver) == data


def test_a_receiver_goes_on_with_a_restarted_sender_that_repeats_nothing(bench, monkeypatch):
    monkeypatch.setattr("weircast.transfer.resuming.cache_folder", lambda: bench.folder)
    data, receiver = noise(100_000), bench.receiver()
    first = bench.sender(data, turn=Bookmark("x").next_turn)
    for payload in stream(first, 50):
        offer(receiver, payload)
    Bookmark("x").move_to(first.turn)
    second = bench.sender(data, turn=Bookmark("x").next_turn)
    assert deliver(receiver, stream(second)) == first.original.transfer.block_symbols + 3 - 50
    os.utime(bench.folder / "sending-x", (0, 0))
    assert Bookmark("x").next_turn == 0


def test_a_lossless_path_needs_just_the_file_and_no_decoder(bench, monkeypatch):
    data, receiver = noise(190_000), bench.receiver()
    sender = bench.sender(data, SMALL_ROOM)
    monkeypatch.setattr(coding, "Decoder", None)
    assert deliver(receiver, stream(sender)) == 3 * sender.original.transfer.block_symbols
    assert content(receiver) == data


@pytest.mark.parametrize(
    ("name", "second"),
    [
        ("app-1.2.3.tar.gz", "app-1.2.3-2.tar.gz"),
        ("app-1.2.3", "app-1.2.3-2"),
        ("notes.v2.7z", "notes.v2-2.7z"),
        ("README", "README-2"),
        (".profile", ".profile-2"),
        ("x" * 251 + ".txt", "x" * 236 + "-2.txt"),
    ],
)
def test_a_number_goes_before_the_extension(name, second):
    assert list(islice(disk.candidates(name), 2)) == [name, second]


def test_another_file_waits_until_the_first_falls_silent(bench):
    receiver, second = bench.receiver(), bench.sender(b"second")
    for payload in (*stream(bench.sender(noise(100_000)), 50), *stream(second, 50)):
        offer(receiver, payload)
    assert (receiver.rejected, receiver.trailer) == (50, None)
    deliver(receiver, stream(second), now=PATIENCE_S)
    assert content(receiver) == b"second"


def test_a_corrupted_file_gets_no_name_and_is_collected_anew(bench):
    data, receiver = noise(50_000), bench.receiver()
    payloads = stream(bench.sender(data))
    first = next(payloads)
    offer(receiver, first[:-1] + bytes([first[-1] ^ 1]))
    deliver(receiver, payloads)
    assert receiver.mismatches == 1
    assert content(receiver) == data


def test_malformed_symbols_are_counted_and_harm_nothing(bench):
    data, receiver = noise(50_000), bench.receiver()
    payloads = stream(bench.sender(data))
    good = next(payloads)
    _, transfer, size, _, _ = SYMBOL_HEADER.unpack_from(good)
    header, symbol = partial(SYMBOL_HEADER.pack, SYMBOL, transfer), good[SYMBOL_HEADER.size :]
    never_valid = [
        good[:1],
        good[: SYMBOL_HEADER.size],
        good[:-1],
        header(0, 0, 0) + symbol,
        header(2**64 - 1, 0, 0) + symbol,
    ]
    out_of_range = [header(size, 1, 0) + symbol, header(size, 0, 0xFFFF) + symbol]
    for payload in (b"", bytes(ROOM), *never_valid, good, *never_valid, *out_of_range, good[:-8]):
        offer(receiver, payload)
    assert receiver.rejected == 13
    deliver(receiver, payloads)
    assert content(receiver) == data


@given(st.integers(1, 3000), st.sampled_from([8, 16, 56, 64, 72, 1424, 2008]), st.integers(0, 99))
def test_symbols_of_no_real_file_never_crash_the_decoder(tmp_path_factory, size, length, seed):
    random = Random(seed)
    with closing(FileReceiver(tmp_path_factory.getbasetemp(), Worker)) as receiver:
        for number in random.sample(range(16_384), size // length + 5):
            header = SYMBOL_HEADER.pack(SYMBOL, 7, size, 0, number)
            offer(receiver, header + random.randbytes(length))
        assert (receiver.trailer, receiver.failure) == (None, None)
        assert receiver.mismatches or size <= 32


def test_the_largest_claim_takes_bounded_memory(bench):
    receiver, size = bench.receiver(), formats.max_file_bytes(25)
    tracemalloc.start()
    for block in range(formats.MAX_BLOCKS + 100):
        offer(receiver, SYMBOL_HEADER.pack(SYMBOL, 7, size, block, 0) + bytes(8))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert receiver.rejected == 100
    assert peak_bytes < 40e6


def test_a_file_that_the_disk_cannot_hold_is_not_begun(bench, monkeypatch):
    sender, receiver = bench.sender(noise(50_000)), bench.receiver()
    usage = shutil.disk_usage(bench.inbox)._replace(free=1000)
    monkeypatch.setattr("shutil.disk_usage", lambda folder: usage)
    offer(receiver, next(stream(sender)))
    assert (receiver.transfer, receiver.too_large_bytes) == (
        None,
        sender.original.transfer.object_bytes,
    )


@pytest.mark.parametrize(
    ("sent", "kept"),
    [
        (b"../../up.txt", "up.txt"),
        (b"/absolute/name", "name"),
        (b"..\\..\\boot.ini", "boot.ini"),
        (b"..", "received"),
        (b"", "received"),
        (b".profile", "profile"),
        (b"--help", "help"),
        (b"a\0b\n\x1b[2J", "a_b__[2J"),
        ("x\u202egpj.sh".encode(), "x_gpj.sh"),
        (b"\xff", "\ufffd"),
        ("résumé 文.pdf".encode(), "résumé 文.pdf"),
        ("文".encode() * 85, "文" * 80),
    ],
)
def test_a_name_from_the_network_stays_in_the_folder(tmp_path, sent, kept):
    with disk.nameless_file(tmp_path) as file:
        assert give_name(file, tmp_path, sent) == tmp_path / kept
    assert list(tmp_path.iterdir()) == [tmp_path / kept]


@pytest.mark.parametrize("can_link", [True, False])
def test_nothing_is_overwritten_or_followed(tmp_path, monkeypatch, can_link):
    if not can_link:
        monkeypatch.setattr(os, "O_TMPFILE", 0, raising=False)
    (tmp_path / "a.tar.gz").write_bytes(b"mine")
    (tmp_path / "a-2.tar.gz").symlink_to(tmp_path / "target")
    with disk.nameless_file(tmp_path) as file:
        file.write(b"theirs")
        path = give_name(file, tmp_path, b"a.tar.gz")
        assert (path.stat().st_ino == os.fstat(file.fileno()).st_ino) == can_link
    assert (path.name, path.read_bytes()) == ("a-3.tar.gz", b"theirs")
    assert (tmp_path / "a.tar.gz").read_bytes() == b"mine"
    assert not (tmp_path / "target").exists()


def test_the_sender_refuses_what_it_cannot_send(bench):
    os.mkfifo(bench.folder / "pipe")
    for name, problem in (("pipe", "regular"), ("inbox", "regular"), ("none", "No such file")):
        with pytest.raises(InputError, match=problem):
            open_to_send(bench.folder / name)
    with pytest.raises(InputError, match="packet_size carries up to 0"):
        bench.sender(b"", room=24)


def test_the_sender_notices_that_its_file_changed(bench):
    sender = bench.sender(b"before")
    assert sender.failure is None
    bench.path.write_bytes(b"and after")
    assert sender.failure == "data.bin changed while it was being sent"


def test_the_formats_are_those_of_the_manual(bench):
    digest = hashlib.sha256(b"hello").digest()
    trailer = b"a.txt\x05" + digest
    assert Trailer.at_end_of(b"hello" + trailer) == (b"a.txt", digest)
    header = b"\x01" + hashlib.sha256(trailer).digest()[:4] + (43).to_bytes(8) + bytes(4)
    first = header + (b"hello" + trailer).ljust(1424, b"\0")
    assert first in stream(bench.sender(b"hello", name="a.txt"), 1024)


def test_child_processes_do_the_coding(bench):
    data = noise(300_000)

    async def main():
        with bench.stack:
            sender = bench.sender(data, SMALL_ROOM, worker=ProcessWorker)
            receiver, kept = bench.receiver(ProcessWorker), cycle([True, False, False])
            async with asyncio.timeout(60):
                while not receiver.trailer:
                    if (taken := sender.take(0, 0, 1)[1]) and next(kept):
                        offer(receiver, taken[0])
                    await asyncio.sleep(0 if taken and receiver.progress < 1 else 0.01)
            return content(receiver)

    assert asyncio.run(main()) == data


@pytest.mark.parametrize(
    ("job", "failure"),
    [(partial(os._exit, 1), "has ended"), (partial(os.fstat, 999), "Bad file descriptor")],
)
def test_a_job_that_fails_is_reported(job, failure):
    async def main():
        with closing(ProcessWorker([])) as worker:
            worker.run(job, lambda _: pytest.fail("it has no result"))
            async with asyncio.timeout(60):
                while not worker.failure:
                    await asyncio.sleep(0.01)
            return worker.failure

    assert failure in asyncio.run(main())
