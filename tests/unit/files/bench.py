"""Senders and receivers on real folders, joined by paths that the tests make up."""

from random import Random

from weircast.files.coding import Coder
from weircast.files.disk import Disk
from weircast.files.receiving.existing import Existing
from weircast.files.receiving.protocol import FileReceiver, Wishes
from weircast.files.receiving.store import Store
from weircast.files.sending.protocol import FileSender
from weircast.files.sending.roster import Roster
from weircast.files.sending.scanning import opened, scan
from weircast.files.worker import Worker
from weircast.packets.encryption import Cipher, KeyCipher
from weircast.packets.payloads import POLL

SMALL_ROOM = 42
"""Symbols of 32 bytes, so that a small file has several blocks."""


def noise(size, seed=0):
    return Random(seed).randbytes(size)


def cipher(key, *, is_sender):
    return KeyCipher(key, is_sender=is_sender) if key else Cipher()


class Bench:
    def __init__(self, folder):
        self.folder, self.now = folder, 0.0
        self.warnings, self.random = [], Random(1)
        self._made = 0

    def sender(self, *paths, room=SMALL_ROOM, key=None, count=0, channel=""):
        with opened([*map(str, paths)]) as disk:
            original = scan(disk, room)
        helpers = cipher(key, is_sender=True), Coder(), Worker()
        roster, run = Roster(count, {}, len), self.random.randbytes(8)
        return FileSender(original, roster, *helpers, run=run, port=7422, channel=channel)

    def offer(self, data, name="data.bin", **options):
        self._made += 1
        (path := self.folder / f"original-{self._made}" / name).parent.mkdir()
        path.write_bytes(data)
        return self.sender(path, **options)

    def receiver(self, out=None, existing="refuse", key=None, kind=Store, **wishes):
        self._made += 1
        out, own = out or self.folder / f"copy-{self._made}", self._made.to_bytes(8)
        store = kind(Disk(out), Existing(existing), 0, own, Coder())
        ends = Worker(), cipher(key, is_sender=False), Random(own), self.warnings.append
        receiver = FileReceiver(Wishes(own, "host", **wishes), store, *ends)
        receiver.out, receiver.is_kept = out, lambda payload: True
        return receiver

    def lose(self, receiver, loss):
        receiver.is_kept = lambda payload: self.random.random() >= loss
        return receiver

    def thin(self, receiver, part):
        """As a meter does, which has room for a small poll."""
        receiver.is_kept = lambda payload: payload[0] == POLL or self.random.random() < part
        return receiver

    def run(self, senders, receivers, until=None):
        """Returns all that was sent. Each sender has the address of its place in the list."""
        sent, senders = [], senders if isinstance(senders, list) else [senders]
        limit = self.now + 60
        while not (until() if until else all(each.is_over for each in receivers)):
            assert self.now < limit
            self.now += 0.001
            for source, sender in enumerate(senders, 1):
                sent += (payloads := sender.take(0, 16, self.now) if sender else ())
                for each in receivers:
                    if kept := [payload for payload in payloads if each.is_kept(payload)]:
                        each.hear(source, kept, self.now, in_session=True)
            for each in receivers:
                if each.wake_at <= self.now:
                    self._report(each, senders)
        return sent

    def wait(self, senders, receivers, seconds):
        end = self.now + seconds
        return self.run(senders, receivers, until=lambda: self.now > end)

    def deliver(self, paths, out, existing="refuse"):
        """The receiver's download, once it has ended."""
        self.run(self.sender(*paths, room=1442), [receiver := self.receiver(out, existing)])
        return receiver.download

    def _report(self, receiver, senders):
        for (host, _), report in receiver.reports(self.now):
            source = int(host.rpartition(".")[2])
            sender = senders[source - 1]
            for answer in sender.hear(report, "10.0.0.2", self.now) if sender else ():
                receiver.hear(source, [answer], self.now, in_session=False)
