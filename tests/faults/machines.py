"""The protocol's own classes as processes, with what real hosts give them made up."""

import math
from collections import deque
from functools import partial
from random import Random

from tests.faults.disk import Crash, MemoryDisk
from tests.faults.trees import is_delivered, is_refused
from weircast.files.coding import Coder
from weircast.files.formats import State
from weircast.files.receiving.download import Memory
from weircast.files.receiving.protocol import FileReceiver, Wishes
from weircast.files.receiving.store import Store
from weircast.files.sending.protocol import TICK_S, FileSender
from weircast.files.sending.roster import Roster
from weircast.files.sending.scanning import scan
from weircast.files.worker import attempt
from weircast.packets.encryption import Cipher, KeyCipher
from weircast.runtime.sockets import dotted

ROOM_BYTES, BLOCK_SYMBOLS, PORT = 42, 8, 7422


class Machine:
    """It runs one process at a time. What a process has booked dies with it."""

    def __init__(self, world, address, tree):
        self.world, self.address, self.disk = world, address, MemoryDisk(tree)
        self.end = None
        self.said = []
        self.is_down = self.is_unheard = False
        self.paused_until = 0.0
        self.life, self._jobs = 0, deque()

    def later(self, delay_s, action):
        self.world.after(delay_s, partial(self.do, action, self.life))

    def do(self, action, life):
        if life != self.life:
            return
        if self.world.now < self.paused_until:
            self.later(self.paused_until - self.world.now, action)
            return
        try:
            action()
        except Crash as crash:
            self.kill(*crash.args)
        if self.end:
            self.follow()

    def run(self, job, then, failed):
        """As a worker."""
        self._jobs.append((job, then, failed))
        if len(self._jobs) == 1:
            self.later(self.world.job_s(), self._work)

    def exit(self):
        self.end, self.life, self._jobs = None, self.life + 1, deque()

    def kill(self, cuts_power=False):
        if cuts_power:
            self.disk.cut_power(self.world.random)
        if self.end:
            self.exit()
            self.world.restart(self)

    def cipher(self, is_sender):
        return KeyCipher(b"k" * 16, is_sender=is_sender) if self.world.has_key else Cipher()

    def _work(self):
        self.later(self.world.job_s() / 10, attempt(*self._jobs[0]))
        self._jobs.popleft()
        if self._jobs:
            self.later(self.world.job_s(), self._work)


class Sender(Machine):
    _idle_s = 0.004

    def start(self):
        world = self.world
        original = scan(self.disk, ROOM_BYTES)
        original.offer = original.offer._replace(block_symbols=BLOCK_SYMBOLS)
        world.offered[original.offer.identity] = self.disk.tree()
        self.said = []
        self.end = FileSender(
            original,
            Roster(world.count, world.expected, self.said.append),
            self.cipher(True),
            Coder(),
            self,
            run=world.random.randbytes(8),
            port=PORT,
        )
        self._is_pumping = False
        self.later(0, partial(self._tick, 0))

    def hear(self, receiver, report):
        for answer in self.end.hear(report, dotted(receiver.address), self.world.now):
            self.world.carry(self, receiver, [answer], in_session=False)

    def follow(self):
        if self.end.is_over:
            self.world.judge_exit(self.end)
            self.exit()
        elif not self._is_pumping and self.end.roster.has_listeners(self.world.now):
            self._is_pumping = True
            self.later(0, self._pump)

    def _tick(self, count):
        world = self.world
        self.end.tick(world.now)
        if world.is_lan:
            self._multicast([self.end.beacon()], in_session=False)
        elif not self._is_pumping:
            self._multicast(self.end.take(0, 1, world.now), in_session=True)
        is_busy = self._is_pumping or self.end.failure
        self.later(2 * TICK_S if is_busy or count < 5 else 0.9, partial(self._tick, count + 1))

    def _pump(self):
        payloads = self.end.take(0, self.world.random.choice([1, 4, 16]), self.world.now)
        self._multicast(payloads, in_session=True)
        self._is_pumping = self.end.roster.has_listeners(self.world.now)
        if self._is_pumping:
            self._idle_s = 0.004 if len(payloads) > 1 else min(0.25, 1.3 * self._idle_s)
            self.later(self._idle_s, self._pump)

    def _multicast(self, payloads, in_session):
        for receiver in self.world.receivers if payloads else ():
            if receiver.end and (not in_session or receiver.is_in_session(self)):
                self.world.carry(self, receiver, payloads, in_session)


class Receiver(Machine):
    def __init__(self, world, address, tree, existing):
        super().__init__(world, address, tree)
        self.existing, self.id = existing, address.to_bytes(8)
        self.may_fail = False
        self.states = [tree]
        """All that its folder has held between deliveries."""
        self.taken = []
        """The trees that it has begun to take."""
        self.has_stored = None
        self.loss, self.largest_bytes = 0.0, 9999

    def start(self):
        random = self.world.random
        memory = random.choice([Memory(), Memory(300, 300, 900)])
        self.said, self._wake_at = [], None
        self.end = FileReceiver(
            Wishes(self.id, f"host{self.id[-1]}", memory=memory),
            Store(self.disk, self.existing, 0, self.id, Coder()),
            self,
            self.cipher(False),
            Random(random.random()),
            self.said.append,
        )
        self.run(lambda: self.said or self.check_all_or_nothing(), bool, bool)

    def is_in_session(self, sender):
        if self.world.is_lan:
            return any(
                peer.source == sender.address for peer in self.end.listens_to(self.world.now)
            )
        return not self.end.download or self.end.download.state.is_listening

    def follow(self):
        download = self.end.download
        if download and (sent := self.world.offered[download.offer.identity]) not in self.taken:
            self.taken.append(sent)
        if self.end.is_over:
            self._judge_exit(download)
            self.exit()
        elif (due := max(self.end.wake_at, self.world.now + 1e-6)) < (self._wake_at or math.inf):
            self._wake_at = due
            self.later(due - self.world.now, partial(self._wake, due))

    def holds(self, sent):
        tree = self.visible_tree()
        return any(is_delivered(before, sent, self.existing, tree) for before in self.states)

    def visible_tree(self):
        return {k: v for k, v in self.disk.tree().items() if not k.startswith(b".weircast-")}

    def check_all_or_nothing(self):
        if (tree := self.visible_tree()) not in self.states:
            assert any(map(self.holds, self.taken)), "a delivery was stored in part"
            self.states.append(tree)

    def _wake(self, due):
        if due != self._wake_at:
            return
        self._wake_at = None
        for address, report in self.end.reports(self.world.now + 1e-9):
            self.world.report(self, address, report)
        download = self.end.download
        if download and download.state is State.STORED and self.has_stored is not download:
            self.has_stored = download
            if self.world.random.random() < 0.2 * self.world.is_stormy:
                self.kill(cuts_power=True)
            assert self.holds(self.world.offered[download.offer.identity]), "stored, but not held"

    def _judge_exit(self, download):
        if download and download.state is State.FAILED:
            sent = self.world.offered[download.offer.identity]
            is_right = any(is_refused(before, sent, self.existing) for before in self.states)
            assert download.reason and (is_right or self.may_fail), download.reason
        if not (download and download.state is State.STORED):
            self.world.restart(self)
