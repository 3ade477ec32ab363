"""What crosses between a sender and its receivers."""

import hashlib
import tracemalloc
from contextlib import closing
from functools import partial
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.unit.files.bench import cipher, noise
from weircast.errors import InputError, WeircastError
from weircast.files import coding
from weircast.files.formats import SYMBOL_HEADER, Need, Poll, Report, State, receipt
from weircast.files.offer import BLOCK_SYMBOLS, MANIFEST_BLOCK
from weircast.files.receiving.download import Memory
from weircast.packets.encryption import read_key
from weircast.packets.payloads import SYMBOL

KEY, OTHER_KEY = b"k" * 32, b"o" * 32
DATA = noise(150_000)
REPORT = Report(bytes(8), bytes(8), bytes(4), 0, State.STORED, 100, 0, 1.0, 1, False, 0, "host")


def content(receiver, name="data.bin"):
    return (receiver.out / name).read_bytes()


def copies(sender):
    offer = sender.original.offer
    own = sender.symbols_sent - offer.symbols(MANIFEST_BLOCK)
    return own / -(-offer.content_bytes // offer.symbol_bytes)


def has_reached(receiver, part):
    return lambda: receiver.download and receiver.download.progress >= part


@pytest.mark.parametrize("room", [18, 42, 90, 1442])
@pytest.mark.parametrize("size", [0, 1, 1432, 65_535, 65_536, 65_537])
def test_files_of_awkward_sizes_arrive(bench, size, room):
    receiver = bench.lose(bench.receiver(), 0.5)
    bench.run(bench.offer(data := noise(size), room=room), [receiver])
    assert content(receiver) == data and len([*receiver.out.iterdir()]) == 1
    assert receiver.download.offer.sha256 == hashlib.sha256(data).digest()


def test_nothing_is_sent_until_it_is_asked_for_and_then_only_once(bench, monkeypatch):
    monkeypatch.setattr(coding, "Decoder", None)
    sender, receivers = bench.offer(DATA), [bench.receiver() for _ in range(3)]
    bench.wait(sender, [], 1)
    assert sender.symbols_sent == 0
    bench.run(sender, receivers)
    bench.wait(sender, receivers, 1)
    assert 1 <= copies(sender) < 1.05  # a receiver may answer a few milliseconds after the first
    assert all(content(each) == DATA for each in receivers)


def test_one_receiver_on_a_clean_path_gets_each_symbol_once(bench):
    bench.run(sender := bench.offer(DATA), [bench.receiver()])
    assert copies(sender) == 1


def test_a_few_receivers_get_their_losses_again_with_no_coding(bench, monkeypatch):
    monkeypatch.setattr(coding, "Encoder", None)
    sender, receivers = bench.offer(DATA), [bench.lose(bench.receiver(), 0.05) for _ in range(3)]
    bench.run(sender, receivers)
    assert copies(sender) < 1.05 + (1 - 0.95**3)
    assert all(content(each) == DATA for each in receivers)


def test_many_receivers_with_their_own_losses_share_coded_symbols(bench):
    sender, receivers = bench.offer(DATA), [bench.lose(bench.receiver(), 0.05) for _ in range(20)]
    bench.run(sender, receivers)
    assert copies(sender) < 1.15  # sending each lost symbol again would take 1.7
    assert all(content(each) == DATA for each in receivers)


@pytest.mark.parametrize("memory", [Memory(), Memory(gathering=20_000)])
def test_thinned_receivers_each_finish_at_their_own_pace(bench, memory):
    data, parts = noise(400_000), (1, 0.5, 0.1)
    receivers = [bench.thin(bench.receiver(memory=memory), part) for part in parts]
    sender = bench.offer(data)
    for receiver, part in zip(receivers, parts, strict=True):
        bench.run(sender, receivers, until=has_reached(receiver, 1))
        assert copies(sender) * part < 1.1
    assert all(content(each) == data for each in receivers)


def test_coded_symbols_are_completed_from_the_files_that_are_there(bench, out):
    (tree := bench.folder / "tree").mkdir()
    for number in range(40):
        (tree / str(number)).write_bytes(noise(1000 + number))
    bench.deliver([tree], out)
    for number in range(0, 40, 4):
        (tree / str(number)).write_bytes(noise(999, number))
    receiver = bench.lose(bench.receiver(out, "replace"), 0.7)
    bench.run(sender := bench.sender(tree), [receiver])
    assert all(
        content(receiver, f"tree/{path.name}") == path.read_bytes() for path in tree.iterdir()
    )
    assert not receiver.download.mismatches and copies(sender) * 0.3 < 0.4


@pytest.mark.parametrize(("loss", "most"), [(0, 0.3), (0.6, 0.35 / 0.4)])
def test_a_restarted_sender_sends_only_what_is_missing(bench, loss, most):
    receiver = bench.lose(bench.receiver(), loss)
    bench.run(bench.offer(DATA), [receiver], until=has_reached(receiver, 0.7))
    bench.run(second := bench.offer(DATA), [receiver])
    assert copies(second) <= most and content(receiver) == DATA and not bench.warnings


def test_two_senders_of_one_file_share_the_work(bench):
    bench.run(senders := [bench.offer(DATA), bench.offer(DATA)], [receiver := bench.receiver()])
    assert all(0.3 < copies(each) < 0.7 for each in senders) and content(receiver) == DATA


def test_a_receiver_that_has_stalled_is_waited_for_but_not_for_good(bench):
    sender, quick, stalled = bench.offer(bytes(1_500_000)), bench.receiver(), bench.receiver()
    bench.wait(sender, [quick, stalled], 0.15)
    before = sender.symbols_sent
    bench.wait(sender, [quick], 0.95)
    assert 11_000 < sender.symbols_sent - before <= 12_016
    bench.run(sender, [quick])


def test_a_path_that_begins_to_drop_large_packets_gets_smaller_ones(bench):
    sender, receiver = bench.offer(data := noise(900_000), room=1442), bench.receiver()
    bench.run(sender, [receiver], until=has_reached(receiver, 0.3))
    hear = receiver.hear
    receiver.hear = lambda source, got, *at, **how: (
        len(got[0]) < 600 and hear(source, got, *at, **how)
    )
    bench.run(sender, [receiver])
    assert content(receiver) == data


def test_a_partial_file_is_given_up_only_for_its_own_senders_next_version(bench):
    receiver = bench.receiver()
    bench.run(bench.offer(DATA), [receiver], until=has_reached(receiver, 0.7))
    bench.wait([bench.offer(b"next", "next.bin"), bench.offer(b"another's")], [receiver], 8)
    assert [text[:20] for text in bench.warnings] == [
        "passes over next.bin",
        "passes over data.bin",
    ]
    bench.run(bench.offer(b"newer"), [receiver])
    assert content(receiver) == b"newer" and bench.warnings[-1].startswith(
        "gave up data.bin at 70%"
    )


def test_another_delivery_is_taken_if_the_first_falls_silent_before_any_content(bench):
    receiver = bench.receiver()
    receiver.hear(1, [bench.offer(DATA).beacon()], 0, in_session=False)
    bench.run([None, bench.offer(b"second")], [receiver])
    assert content(receiver) == b"second" and bench.now > 3


@pytest.mark.parametrize(
    ("wishes", "complaint"),
    [
        ({"sha256": hashlib.sha256(DATA).digest()}, "whose SHA-256 is"),
        ({"channel": "a"}, "no channel"),
    ],
)
def test_a_digest_or_a_channel_passes_over_other_deliveries(bench, wishes, complaint):
    receiver = bench.receiver(**wishes)
    bench.wait(bench.offer(b"other"), [receiver], 1)
    bench.run(bench.offer(DATA, channel=wishes.get("channel", "")), [receiver])
    (warning,) = bench.warnings
    assert content(receiver) == DATA and complaint in warning


def test_a_digest_also_holds_against_a_sender_whose_polls_lie(bench):
    wanted, liar = hashlib.sha256(b"wanted").digest(), bench.offer(b"others")
    liar.original.offer = liar.original.offer._replace(sha256=wanted)
    bench.run(liar, [receiver := bench.receiver(sha256=wanted)])
    assert "does not match its digest" in receiver.download.reason and not receiver.out.exists()


def test_a_corrupted_file_gets_no_name_and_is_fetched_anew(bench):
    sender, receiver = bench.offer(DATA), bench.receiver()
    bench.run(sender, [receiver], until=has_reached(receiver, 0.1))
    run = Poll.decode(sender.beacon()).run
    receiver.hear(1, [SYMBOL_HEADER.pack(SYMBOL, run[:3], 0, 1, 5) + bytes(32)], 0, in_session=True)
    bench.run(sender, [receiver])
    assert receiver.download.mismatches.total() == 1 and content(receiver) == DATA


def test_a_change_that_no_status_shows_is_found_through_a_receivers_digest(bench):
    sender, receiver = bench.offer(DATA), bench.receiver()
    (path,) = bench.folder.glob("original-*/data.bin")
    path.write_bytes(DATA[::-1])
    sender.original._statuses[0] = sender.original._disk.status(b"data.bin")
    bench.run(sender, [receiver], until=lambda: sender.tick(bench.now) or receiver.is_over)
    assert sender.failure == "data.bin changed while it was being sent"
    assert sender.failure in receiver.download.reason


def test_malformed_symbols_are_counted_and_harm_nothing(bench):
    sender, receiver = bench.offer(DATA), bench.receiver()
    bench.run(sender, [receiver], until=has_reached(receiver, 0.1))
    header = partial(SYMBOL_HEADER.pack, SYMBOL, Poll.decode(sender.beacon()).run[:3], 0)
    malformed = [header(0, 0) + bytes(31), SYMBOL_HEADER.pack(SYMBOL, b"who", 0, 0, 0) + bytes(32)]
    for payload in (
        b"",
        bytes(42),
        *malformed,
        header(9, 0) + bytes(32),
        header(1, 0xFFFF) + bytes(32),
    ):
        receiver.hear(1, [payload], bench.now, in_session=True)
    bench.run(sender, [receiver])
    assert (receiver.rejected, content(receiver), bench.warnings) == (2, DATA, [])


def test_a_sender_of_another_release_is_named_once(bench):
    receiver = bench.receiver()
    for now in range(3):
        receiver.hear(1, [b"\3" + bytes(90)], now, in_session=False)
    (warning,) = bench.warnings
    assert "run the same release" in warning and not receiver.download


@given(st.integers(1, 40), st.sampled_from([8, 16, 56, 64, 72, 1432, 2008]), st.integers(0, 99))
def test_symbols_of_no_real_block_never_crash_the_decoder(count, size, seed):
    random = Random(seed)
    runs = [(number, random.randbytes(size)) for number in random.sample(range(32_768), count + 2)]
    assert len(coding.decode(runs, size, count)) in (0, count * size)


def test_the_largest_claim_takes_bounded_memory(bench):
    poll, receiver = Poll.decode(bench.offer(b"").beacon()), bench.receiver()
    offer = poll.offer._replace(symbol_bytes=0xFFF8, manifest_bytes=2**32 - 1)
    tracemalloc.start()
    for size in (2**64 - 1, MANIFEST_BLOCK * BLOCK_SYMBOLS * 0xFFF8):
        receiver.hear(
            1,
            [poll._replace(offer=offer._replace(content_bytes=size)).encode()],
            0,
            in_session=True,
        )
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert receiver.rejected == 2 and peak_bytes < 1e6


def test_a_key_hides_the_content_the_name_and_the_digest(bench):
    sender = bench.offer(b"secret text " * 99, "secret.txt", key=KEY)
    sent = bench.run(sender, [receiver := bench.lose(bench.receiver(key=KEY), 0.05)])
    assert content(receiver, "secret.txt") == b"secret text " * 99
    wire = b"".join(sent)
    assert b"secret" not in wire and sender.original.offer.sha256[:8] not in wire
    assert len({payload[1:13] for payload in sent}) == len(sent)


@pytest.mark.parametrize(
    ("theirs", "ours", "complaint"),
    [(None, KEY, "uses no key"), (OTHER_KEY, KEY, "another key"), (KEY, None, "give the same one")],
)
def test_a_receiver_takes_nothing_under_another_key_and_says_so(bench, theirs, ours, complaint):
    other, receiver = bench.receiver(key=theirs), bench.receiver(key=ours)
    bench.run(bench.offer(DATA, key=theirs), [other, receiver], until=lambda: other.is_over)
    (warning,) = bench.warnings
    assert receiver.download is None and complaint in warning


def test_every_altered_byte_is_noticed_and_nothing_can_be_reflected():
    sender, receiver = cipher(KEY, is_sender=True), cipher(KEY, is_sender=False)
    (sent,) = sender.encrypt([b"payload"])
    altered = [sent[:n] + bytes([sent[n] ^ 1]) + sent[n + 1 :] for n in range(len(sent))]
    assert receiver.decrypt([*altered, sent[:-1], b"", sent]) == [b"payload"]
    assert sender.decrypt([sent]) == []


def test_only_an_encrypted_report_of_this_run_counts_and_only_once(bench):
    sender, theirs = bench.offer(DATA, key=KEY, count=2), cipher(KEY, is_sender=False)
    report = REPORT._replace(run=Poll.decode(theirs.decrypt([sender.beacon()])[0]).run)
    for forged in (report.encode(), theirs.encrypt([REPORT.encode()])[0], b""):
        sender.hear(forged, "10.0.0.2", 0)
    assert not sender.roster.members
    (true,) = theirs.encrypt([report.encode()])
    for address in ("10.0.0.2", "10.0.0.3"):
        assert theirs.decrypt(sender.hear(true, address, 0)) == [receipt(report.run, bytes(4))]
    sender.tick(9)
    assert sender.roster.stored == 1 and not sender.is_over


def test_a_key_file_is_checked(tmp_path):
    (tmp_path / "text").write_bytes(KEY + b" \r\n\n")
    assert read_key(tmp_path / "text") == KEY
    for name, secret in (("short", b"secret"), ("blank", b"\n" * 32), ("long", bytes(5000))):
        (tmp_path / name).write_bytes(secret)
        with pytest.raises(InputError, match="16 to 4,096 random bytes"):
            read_key(tmp_path / name)


def test_a_report_fits_a_frame_whatever_is_missing():
    random = Random(1)
    needs = [Need(0, 2050, 0, -1), *(Need(n, 9, 0, random.getrandbits(2048)) for n in range(99))]
    report = REPORT._replace(state=State.RECEIVING, host="h" * 300, needs=needs)
    assert len(report.encode()) < 1280
    assert Report.decode(report.encode()).needs == needs[:5]
    assert len(report._replace(fragments=4).encode()) < 500


def test_the_formats_are_those_of_the_manual(bench):
    sender = bench.offer(b"hello", "a.txt", room=1442)
    sent = bench.run(sender, [bench.receiver()])
    tag, symbol = sender.beacon()[1:4], next(each for each in sent if each[10:15] == b"hello")
    assert (symbol[:4], symbol[6:]) == (b"\1" + tag, bytes(4) + b"hello".ljust(1432, b"\0"))
    poll = sender.beacon()
    assert (poll[0], poll[15:17], poll[37:69]) == (
        6,
        b"\x1c\xfe",
        hashlib.sha256(b"hello").digest(),
    )
    assert poll[73:] == (5).to_bytes(8) + b"\x05\x98\x08\0" + b"\0\5a.txt" + bytes(4)


def test_a_child_process_does_the_coding_and_its_end_is_reported():
    block = noise(3200)
    with closing(coding.ChildCoder()) as coder:
        coded = coder.run(partial(coding.encode, block, 32, range(100, 202)))
        assert coder.run(partial(coding.decode, [(100, coded)], 32, 100)) == block
        coder.close()
        with pytest.raises(WeircastError, match="has ended"):
            coder.run(bytes)
