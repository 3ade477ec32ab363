"""One seeded delivery through a storm of faults, and what must hold when that has passed."""

import errno
from collections import Counter
from functools import partial
from heapq import heappop, heappush
from itertools import count
from random import Random

from tests.faults import trees
from tests.faults.disk import Crash, error
from tests.faults.machines import PORT, ROOM_BYTES, Receiver, Sender
from weircast.files.manifest import Kind
from weircast.files.receiving.existing import Existing
from weircast.files.receiving.staging import recover
from weircast.packets.payloads import SYMBOL
from weircast.runtime.sockets import dotted

_CALM_S = 200
"""Longer than all of the protocol's patience, one after another."""
_MOST_EVENTS = 200_000
_SPELLS_S = 0.02, 0.2, 1, 2.9, 5, 5, 12, 35, 70


class World:
    def __init__(self, seed):
        self.random = random = Random(seed)
        self.now, self.calm_at = 0.0, 0.0
        self.happened = Counter()
        self.offered = {}
        self._events, self._order = [], count()
        self.is_lan, self.has_key = random.random() < 0.6, random.random() < 0.1
        self._job_s, self._jitter_s = (random.choice([0.001, 0.001, 0.05]) for _ in range(2))
        self._duplication = random.choice([0, 0, 0.2])
        self._corruption = random.choice([0] * 9 + [0.01])
        self._restarts_left = 6
        sent = trees.drawn(random)
        self.senders = [Sender(self, 1 + n, sent) for n in range(1 + (random.random() < 0.1))]
        self.receivers = [self._receiver(11 + n, sent) for n in range(random.choice([1, 1, 2, 3]))]
        self.count = random.randint(1, len(self.receivers))
        names = [random.choice([f"HOST{r.address}", dotted(r.address)]) for r in self.receivers]
        self.expected = {name: [] for name in names} if random.random() < 0.3 else {}
        for machine in (*self.senders, *self.receivers):
            self._in_storm(random.choice([0, 0, random.random()]), partial(self._start, machine))
        span_s = random.choice([0.2, 0.5, 2])
        for _ in range(random.choice([0, 1, 1, 2, 3, 5])):
            self._in_storm(random.uniform(0, span_s), self._strike)
        if random.random() < 0.3:
            raised = random.choice([Crash(False), Crash(True), error(errno.ENOSPC)])
            self._trap(random.choice(self.receivers), raised)

    @property
    def is_stormy(self):
        return self._restarts_left > 0

    def play(self):
        """Returns what happened, by kind."""
        events = 0
        while self._events and self.now < self.calm_at + _CALM_S and not self._is_at_rest():
            self.now, _, action = heappop(self._events)
            assert (events := events + 1) < _MOST_EVENTS, "it never rests"
            action()
        self._judge_the_rest()
        return self.happened

    def after(self, delay_s, action):
        heappush(self._events, (self.now + delay_s, next(self._order), action))

    def job_s(self):
        return self.random.uniform(0, self._job_s)

    def restart(self, machine):
        """As an administrator would, but not always."""
        if self.is_stormy and self.random.random() < 0.85:
            self._restarts_left -= 1
            self._in_storm(self.random.choice([0.01, 0.5, 4]), partial(self._start, machine))

    def carry(self, sender, receiver, payloads, in_session):
        is_symbol = len(payloads[0]) <= ROOM_BYTES + 29 * self.has_key
        if is_symbol and len(payloads[0]) - 29 * self.has_key > receiver.largest_bytes:
            return
        if not self._is_cut(sender, receiver):
            kept = [
                self._damaged(each) for each in payloads if self.random.random() >= receiver.loss
            ]
            for delay_s in self._delays_s() if kept else ():
                self.after(delay_s, partial(self._arrive, sender, receiver, kept, in_session))

    def report(self, receiver, address, report):
        (sender,) = (each for each in self.senders if (dotted(each.address), PORT) == address)
        if self._is_cut(sender, receiver) or receiver.is_unheard:
            return
        for delay_s in self._delays_s() if self.random.random() >= receiver.loss / 2 else ():
            self.after(delay_s, partial(self._hear, sender, receiver, address, report))

    def judge_exit(self, sender):
        roster, sent = sender.roster, self.offered[sender.original.offer.identity]
        if sender.failure or not roster.has_succeeded:
            assert sender.failure or any(member.has_failed for member in roster.members.values())
            assert not sender.failure or self.happened["change"]
            self.happened["sender exits 1"] += 1
            return
        self.happened["sender exits 0"] += 1
        counted = [
            r for r in self.receivers if r.id in roster.members and roster.members[r.id].is_stored
        ]
        assert len(counted) >= self.count
        for receiver in counted:
            assert receiver.holds(sent) or len(receiver.taken) > 1

    def _receiver(self, address, sent):
        random = self.random
        tree = trees.earlier_version(random, sent) if random.random() < 0.65 else {}
        receiver = Receiver(self, address, tree, random.choice(list(Existing)))
        receiver.loss = random.choice([0, 0, 0.05, 0.3, 0.6])
        receiver.largest_bytes = random.choice([9999] * 30 + [30, 20])
        receiver.may_fail = bool(self._corruption)
        return receiver

    def _in_storm(self, delay_s, action):
        self.calm_at = max(self.calm_at, self.now + delay_s)
        self.after(delay_s, action)

    def _start(self, machine):
        if not machine.end:
            machine.start()
            machine.follow()

    def _strike(self):
        receiver = self.random.choice(self.receivers)
        anyone = self.random.choice([receiver, self.random.choice(self.senders)])
        name, fault = self.random.choice(
            [
                ("outage", partial(self._for_a_spell, anyone, "is_down", True)),
                ("blocked reports", partial(self._for_a_spell, receiver, "is_unheard", True)),
                ("pause", partial(self._pause, anyone)),
                ("frozen", self._freeze),
                ("kill", anyone.kill),
                ("power cut", partial(receiver.kill, cuts_power=True)),
                ("crash at the disk", partial(self._trap, receiver, Crash(False))),
                ("power cut at the disk", partial(self._trap, receiver, Crash(True))),
                ("disk error", partial(self._trap, receiver, error(errno.EIO))),
                ("full disk", partial(self._fill, receiver)),
                ("interrupt", partial(self._interrupt, receiver)),
                ("new address", partial(setattr, receiver, "address", receiver.address + 50)),
                ("change", self._change_a_file),
            ]
        )
        self.happened[name] += 1
        fault()

    def _for_a_spell(self, thing, name, value, after=False):
        setattr(thing, name, value)
        self._in_storm(self.random.choice(_SPELLS_S), partial(setattr, thing, name, after))

    def _pause(self, machine):
        spell_s = self.random.choice(_SPELLS_S[:-2])
        machine.paused_until = max(machine.paused_until, self.now + spell_s)
        self._in_storm(spell_s, bool)

    def _freeze(self):
        """An outage too long to play out: to each end, hours pass with nothing heard."""
        spell_s = self.random.choice([100, 5000, 10**6])
        self._events = sorted((at + spell_s, *rest) for at, *rest in self._events)
        self.calm_at += spell_s

    def _trap(self, receiver, raised):
        """Commits are brief, so half the traps lie in wait for one."""
        receiver.disk.trap = self.random.randrange(self.random.choice([10, 60])), raised
        if self.random.random() < 0.5:
            receiver.disk.trap = None
            receiver.disk.trap_after_journal = self.random.randrange(1, 6), raised
        receiver.may_fail |= isinstance(raised, OSError)

    def _fill(self, receiver):
        disk, receiver.may_fail = receiver.disk, True
        used_bytes = disk.room_bytes - disk.free_bytes()
        self._for_a_spell(disk, "room_bytes", used_bytes + self.random.randrange(1000), 10**9)

    def _interrupt(self, receiver):
        if receiver.end:
            receiver.later(0, partial(receiver.end.stop, "stopped"))

    def _change_a_file(self):
        """Its size and time stay, and so may the time of its inode."""
        disk = self.senders[0].disk
        paths = [
            path for path, (kind, _, data) in disk.tree().items() if data and kind is Kind.FILE
        ]
        if paths:
            node = disk.node(self.random.choice(paths))
            node.data = self.random.randbytes(len(node.data))
            node.ctime_ns += self.random.randrange(2)
        for receiver in self.receivers:
            receiver.may_fail = True

    def _is_cut(self, sender, receiver):
        return sender.is_down or receiver.is_down

    def _delays_s(self):
        copies = 1 + (self.random.random() < self._duplication)
        return [0.001 + self.random.uniform(0, self._jitter_s * 10**n) for n in range(copies)]

    def _damaged(self, payload):
        if payload[0] == SYMBOL and self._corruption and self.random.random() < self._corruption:
            return payload[:-9] + bytes([payload[-9] ^ 1]) + payload[-8:]
        return payload

    def _arrive(self, sender, receiver, payloads, in_session):
        if end := receiver.end:
            hear = partial(end.hear, sender.address, payloads, in_session=in_session)
            receiver.do(lambda: hear(now=self.now), receiver.life)

    def _hear(self, sender, receiver, address, report):
        if sender.end:
            sender.do(partial(sender.hear, receiver, report), sender.life)
        elif receiver.end and self.random.random() < 0.5:
            receiver.do(partial(receiver.end.hear_refusal, address), receiver.life)

    def _is_at_rest(self):
        """Whether all that still runs has nobody to talk to, and has said so."""
        if self.now <= self.calm_at:
            return False
        senders, receivers = ([m for m in each if m.end] for each in (self.senders, self.receivers))
        return not (senders and receivers) and all(map(_says_why, senders + receivers))

    def _judge_the_rest(self):
        senders = [each for each in self.senders if each.end]
        for machine in (*senders, *(each for each in self.receivers if each.end)):
            assert _says_why(machine), f"{machine.address} waits in silence: {machine.said}"
        for receiver in self.receivers:
            if receiver.end:
                offer = receiver.end.download and receiver.end.download.offer
                for sender in senders:
                    assert offer and offer != sender.end.original.offer, "both ends wait"
            receiver.disk.trap = receiver.disk.trap_after_journal = None
            receiver.disk.cut_power(self.random)
            recover(receiver.disk, receiver.id)
            receiver.check_all_or_nothing()
            assert receiver.visible_tree() == receiver.disk.tree()
            if receiver.has_stored and len(receiver.taken) == 1:
                assert receiver.holds(receiver.taken[0]), "stored, but not for good"
            self.happened["stored" if receiver.has_stored else "not stored"] += 1


def _says_why(machine):
    """One that has met nobody says so in its status line."""
    if isinstance(machine, Receiver):
        download, last = machine.end.download, "".join(machine.said[-2:])
        return not download or (not download.state.is_final and "fallen silent" in last)
    roster, said = machine.end.roster, "".join(machine.said)
    stored = [member for member in roster.members.values() if member.is_stored]
    others = (m for m in roster.members.values() if not (m.is_stored or m.has_failed))
    counts = (m for m in roster.members.values() if m.expected_as or not machine.world.expected)
    failed = [member for member in counts if member.has_failed]
    possible = max(len(machine.world.expected) or roster.count, len(roster.members)) - len(failed)
    is_short = sum(bool(m.expected_as or not machine.world.expected) for m in stored) < roster.count
    is_named = (m.is_named_silent or f"{m.name} left" in said for m in others)
    return is_short and possible >= roster.count and all(is_named) and not machine.end.failure
