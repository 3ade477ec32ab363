"""A sender and its receivers, with polls and reports, over paths that the tests make up."""

import hashlib
import os
from contextlib import ExitStack, closing
from random import Random

import pytest

from weircast.errors import InputError
from weircast.packets.wire import Data, Train
from weircast.transfer import coding
from weircast.transfer.collector import Collector
from weircast.transfer.demand import Demand
from weircast.transfer.formats import Trailer
from weircast.transfer.offer import Offer
from weircast.transfer.original import Original, open_to_send
from weircast.transfer.receiver import PATIENCE_S
from weircast.transfer.reports import ALL_MISSING, Need, Poll, Report, State
from weircast.transfer.roll import MAX_RECEIVERS, Roll
from weircast.transfer.sealing import KeySeal, Seal, read_key
from weircast.transfer.worker import Worker

KEY, OTHER_KEY = b"k" * 32, b"o" * 32
DATA = Random(0).randbytes(150_000)
ROOM = 49


def seal(key, *, is_sender):
    return KeySeal(key, is_sender=is_sender) if key else Seal()


class Lan:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.time = folder, stack, 0.0
        self.warnings, self.random = [], Random(1)

    def now(self):
        return self.time

    def offer(self, data=DATA, name="data.bin", key=None, expected=0):
        (self.folder / name).write_bytes(data)
        file = self.stack.enter_context(open_to_send(self.folder / name))
        demand = Demand(Original(file, name, ROOM), self, Worker)
        roll = Roll(expected, 0.015, lambda member: None)
        return Offer(demand, None, roll, seal(key, is_sender=True), 7422, self)

    def collector(self, key=None, sha256=None):
        sealing = seal(key, is_sender=False)
        collector = Collector(self.folder, sealing, sha256, self.warnings.append, bool, Worker)
        self.stack.enter_context(closing(collector.file))
        return collector

    def run(self, offer, collectors, loss=0.0, until=None):
        """Returns all that the sender sent. Every receiver answers every poll."""
        sent = []
        while not (until() if until else all(each.file.trailer for each in collectors)):
            assert self.time < 60
            self.time += 0.001
            payloads = offer.take(0, 0, 16)[1]
            sent += payloads
            for number, each in enumerate(collectors):
                if kept := [payload for payload in payloads if self.random.random() >= loss]:
                    train = Train(Data(1, 0, 0, 0, 0, b"", kept[0]), kept[1:])
                    each.accept(1, train, self.time)
                if (heard := each.heard.get(1)) and heard.at == self.time:
                    run, serial = heard.poll[:2]
                    report = Report(run, bytes([number]) * 8, serial, State.RECEIVING, 0, "host")
                    report = report._replace(needs=each.file.needs())
                    offer.hear(each.seal.close([report.encode()])[0], "10.0.0.2")
        return sent

    def wait(self, offer, collectors, seconds):
        end = self.time + seconds
        return self.run(offer, collectors, until=lambda: self.time > end)


@pytest.fixture
def lan(tmp_path):
    with ExitStack() as stack:
        yield Lan(tmp_path, stack)


def content(collector):
    return os.pread(collector.file.file.fileno(), 1 << 24, 0)


def copies(offer):
    transfer = offer.symbols.original.transfer
    return offer.symbols.symbols_sent / (transfer.blocks * transfer.block_symbols)


def test_nothing_is_sent_until_it_is_asked_for_and_then_only_once(lan):
    offer, collectors = lan.offer(), [lan.collector() for _ in range(3)]
    lan.wait(offer, [], 1)
    assert copies(offer) == 0
    lan.run(offer, collectors)
    lan.wait(offer, collectors, 1)
    assert copies(offer) == 1
    assert all(content(each) == DATA for each in collectors)


def test_a_few_receivers_get_their_losses_again_with_no_coding(lan, monkeypatch):
    monkeypatch.setattr(coding, "Encoder", None)
    offer, collectors = lan.offer(), [lan.collector() for _ in range(3)]
    lan.run(offer, collectors, loss=0.05)
    assert copies(offer) < 1.05 + (1 - 0.95**3)
    assert all(content(each) == DATA for each in collectors)


def test_many_receivers_with_their_own_losses_share_coded_symbols(lan):
    offer, collectors = lan.offer(), [lan.collector() for _ in range(20)]
    lan.run(offer, collectors, loss=0.05)
    assert copies(offer) < 1.15  # sending each lost symbol again would take 1.7
    assert all(content(each) == DATA for each in collectors)


def test_a_restarted_sender_sends_only_what_is_missing(lan):
    collector = lan.collector()
    lan.run(lan.offer(), [collector], until=lambda: collector.file.progress > 0.7)
    lan.run(second := lan.offer(), [collector])
    assert copies(second) <= 0.3 and content(collector) == DATA and not lan.warnings


def test_a_receiver_that_has_stalled_is_waited_for_but_not_for_good(lan):
    offer, quick, stalled = lan.offer(bytes(1_500_000)), lan.collector(), lan.collector()
    lan.wait(offer, [quick, stalled], 0.05)
    before = offer.symbols.symbols_sent
    lan.wait(offer, [quick], 0.95)
    assert 11_000 < offer.symbols.symbols_sent - before <= 12_016
    lan.run(offer, [quick])


def test_a_receiver_says_what_it_gave_up(lan):
    collector = lan.collector()
    lan.run(lan.offer(), [collector], until=lambda: collector.file.progress >= 0.7)
    lan.run(lan.offer(b"next", "next.bin"), [collector])
    assert content(collector) == b"next"
    (warning,) = lan.warnings
    assert warning.startswith("gave up data.bin at 70% of 150kB")


def test_with_a_digest_it_keeps_its_file_and_passes_over_others(lan):
    collector = lan.collector(sha256=hashlib.sha256(DATA).digest())
    lan.run(lan.offer(), [collector], until=lambda: collector.file.progress >= 0.7)
    lan.wait(lan.offer(b"next", "next.bin"), [collector], 2 * PATIENCE_S)
    assert collector.file.progress >= 0.7 and not collector.file.trailer
    lan.run(lan.offer(), [collector])
    assert content(collector) == DATA
    assert [text[:20] for text in lan.warnings] == ["passes over next.bin"]


def send_symbols(original, collector, now):
    first, *rest = original.payloads(0, 0, original.transfer.block_symbols)
    collector.accept(1, Train(Data(1, 0, 0, 0, 0, b"", first), rest), now)


def test_a_digest_also_holds_against_a_sender_whose_polls_lie(lan, monkeypatch):
    wanted = hashlib.sha256(b"wanted").digest()
    monkeypatch.setattr(Trailer, "transfer_id", 7)  # as if it had searched for a collision
    liar, collector = lan.offer(b"others"), lan.collector(sha256=wanted)
    assert collector.hear_beacon(1, Poll.decode(liar.poll())._replace(sha256=wanted).encode(), 0)
    send_symbols(liar.symbols.original, collector, 0)
    assert not collector.file.trailer
    assert [text[:20] for text in lan.warnings] == ["passes over data.bin"]


def test_symbols_with_no_poll_begin_no_file_and_the_user_is_told_once(lan):
    original, collector = lan.offer(b"small").symbols.original, lan.collector()
    for now, warnings in ((0, 0), (PATIENCE_S, 0), (PATIENCE_S + 1, 1), (99, 1)):
        send_symbols(original, collector, now)
        assert (collector.file.transfer, len(lan.warnings)) == (None, warnings)
    assert "does not say what file it sends" in lan.warnings[0]


def test_a_key_hides_the_content_the_name_and_the_digest(lan):
    offer, collector = lan.offer(b"secret text " * 99, "secret.txt", KEY), lan.collector(KEY)
    sent = lan.run(offer, [collector], loss=0.05)
    assert content(collector) == b"secret text " * 99
    wire = b"".join(sent)
    assert b"secret" not in wire and collector.file.trailer.sha256[:8] not in wire
    assert len({payload[1:13] for payload in sent}) == len(sent)


@pytest.mark.parametrize(
    ("theirs", "ours", "complaint"),
    [(None, KEY, "uses no key"), (OTHER_KEY, KEY, "another key"), (KEY, None, "give the same one")],
)
def test_a_receiver_takes_nothing_under_another_key_and_says_so(lan, theirs, ours, complaint):
    offer, collector = lan.offer(key=theirs), lan.collector(ours)
    lan.run(offer, [lan.collector(theirs), collector], until=lambda: copies(offer) == 1)
    assert collector.file.transfer is None
    (warning,) = lan.warnings
    assert complaint in warning


def test_every_altered_byte_is_noticed_and_nothing_can_be_reflected():
    sender, receiver = seal(KEY, is_sender=True), seal(KEY, is_sender=False)
    (sealed,) = sender.close([b"payload"])
    altered = [sealed[:n] + bytes([sealed[n] ^ 1]) + sealed[n + 1 :] for n in range(len(sealed))]
    assert receiver.open([*altered, sealed[:-1], b"", sealed]) == [b"payload"]
    assert sender.open([sealed]) == []


def test_only_a_sealed_report_of_this_run_counts_and_only_once(lan):
    earlier, offer = lan.offer(key=KEY), lan.offer(key=KEY, expected=2)
    theirs = seal(KEY, is_sender=False)

    def done(offer):
        run = Poll.decode(theirs.open([offer.poll()])[0]).run
        return Report(run, bytes(8), 0, State.DONE, 100, "host")

    for forged in (done(offer).encode(), theirs.close([done(earlier).encode()])[0], b""):
        assert offer.hear(forged, "10.0.0.2") is None
    (true,) = theirs.close([done(offer).encode()])
    for address in ("10.0.0.2", "10.0.0.3"):
        assert theirs.open([offer.hear(true, address)]) == [done(offer).receipt]
    assert offer.roll.counts[State.DONE] == 1 and not offer.roll.is_complete


def test_a_key_file_is_checked(tmp_path):
    (tmp_path / "text").write_bytes(KEY + b" \r\n\n")
    assert read_key(tmp_path / "text") == KEY
    for name, secret in (("short", b"secret"), ("blank", b"\n" * 32), ("long", bytes(5000))):
        (tmp_path / name).write_bytes(secret)
        with pytest.raises(InputError, match="16 to 4,096 random bytes"):
            read_key(tmp_path / name)


def test_the_roll_names_those_without_a_copy_and_is_bounded():
    roll, report = Roll(5, 0.015, lambda member: None), Report(b"", b"a", 0, State.DONE, 100, "a")
    roll.hear(report, "10.0.0.2", 0)
    roll.hear(report._replace(state=State.RECEIVING), "10.0.0.2", 0)
    roll.hear(Report(b"", b"b", 0, State.RECEIVING, 40, "b\x1b[2J"), "10.0.0.3", 0)
    roll.hear(Report(b"", b"c", 0, State.FAILED, 9, "c", "disk full"), "10.0.0.4", 0)
    assert roll.stragglers(10) == [
        r"b\x1b[2J (10.0.0.3): at 40%, silent for 10 s",
        "c (10.0.0.4): disk full",
        "2 never joined",
    ]
    for number in range(MAX_RECEIVERS + 9):
        roll.hear(report._replace(receiver=number.to_bytes(8)), "10.0.0.9", 0)
    assert len(roll.members) == MAX_RECEIVERS


def test_a_report_fits_a_frame_whatever_is_missing():
    random = Random(1)
    needs = [Need(0, 2048, ALL_MISSING), *(Need(n, 9, random.getrandbits(2048)) for n in range(99))]
    report = Report(bytes(8), bytes(8), 7, State.RECEIVING, 5, "h" * 300, needs=needs)
    assert len(report.encode()) < 1280
    assert Report.decode(report.encode()).needs == needs[:5]
