"""A receiver's end of the protocol: which delivery to take, and what to tell its senders."""

import math
from collections.abc import Callable, Iterator, Sequence
from random import Random
from typing import NamedTuple

from weircast.errors import printable
from weircast.files.formats import (
    FRAGMENTS,
    SYMBOL_HEADER,
    TAG_BYTES,
    Need,
    Poll,
    Report,
    State,
    packet_bytes,
    receipt,
)
from weircast.files.manifest import shown
from weircast.files.offer import BLOCK_SYMBOLS, MANIFEST_BLOCK, bits_of
from weircast.files.receiving.download import Download, Memory
from weircast.files.receiving.peer import SILENT_S, Peer
from weircast.files.receiving.store import Store
from weircast.files.symbols import HEADER_BYTES, run_at
from weircast.files.worker import Worker
from weircast.packets.encryption import Cipher
from weircast.packets.payloads import ENCRYPTED, FILLER, FRAGMENT, PIECE, POLL, RECEIPT, SYMBOL
from weircast.packets.wire import SAME_RELEASE, WireError
from weircast.runtime.sockets import Address, dotted

LINGER_S = 60.0
"""For a sender to hear of the end. It could not otherwise know, after an outage."""
_STOPPED_LINGER_S = 0.5
_STALLED_S = 10.0
_SHARED_S = 1.0
"""Several senders are each asked for a part, unless nothing has come of that for this long."""
_SHARE_SYMBOLS, _SHARE_NUMBERS = 64, 4 * BLOCK_SYMBOLS
_MOST_PEERS, _MOST_WARNINGS = 8, 100


class Wishes(NamedTuple):
    receiver: bytes
    host: str
    channel: str = ""
    sha256: bytes | None = None
    """It takes no other delivery."""
    memory: Memory = Memory()


class FileReceiver:
    """It takes one delivery. After any call, `reports` is due at `wake_at`."""

    def __init__(
        self,
        wishes: Wishes,
        store: Store,
        worker: Worker,
        cipher: Cipher,
        random: Random,
        warn: Callable[[str], None],
    ) -> None:
        self.download: Download | None = None
        self.peers: dict[bytes, Peer] = {}
        """The senders of that delivery, by their tags."""
        self.is_over = False
        self.rejected = self.undecrypted = 0
        self._wishes, self._store, self._worker = wishes, store, worker
        self._cipher, self._random, self._warn = cipher, random, warn
        self._attempt = random.randbytes(4)
        self._warned: set[str] = set()
        self._is_stopped = False
        self._stall = ""
        self._ended_at = math.inf
        self._gained_at = -math.inf
        """When something of use last came, or was being worked on."""
        worker.run(store.recover, bool, self._on_unrecovered)

    @property
    def wake_at(self) -> float:
        waiting = (peer.due_at for peer in self.peers.values() if not peer.is_through)
        is_ended = self.download and self.download.state.is_final
        return (
            math.inf if self.is_over else min(waiting, default=-math.inf if is_ended else math.inf)
        )

    def idle_s(self, began: float, now: float) -> float:
        """For how long it has waited, and got nothing of use."""
        is_waiting = not self.download or self.download.is_waiting
        return now - max(began, self._gained_at) if is_waiting else 0.0

    def listens_to(self, now: float) -> list[Peer]:
        """Those whose sessions are worth being in, with the one that was heard last first."""
        if not (self.download and self.download.state.is_listening):
            return []
        peers = (peer for peer in self.peers.values() if not peer.is_probing(now))
        return sorted(peers, key=lambda peer: -peer.heard_at)

    def hear(
        self, source: int, payloads: Sequence[bytes], now: float, *, in_session: bool
    ) -> Peer | None:
        """They must be of one size. Beacons and answers to reports are not `in_session`.

        Returns the sender of any poll that it has taken.
        """
        if payloads[0][:1] in (b"", bytes([FILLER]), bytes([PIECE])):
            return None
        plain = self._cipher.decrypt(payloads)
        if len(plain) < len(payloads):
            self._refuse_undecrypted(payloads[0], len(payloads) - len(plain))
        index, peer = 0, None
        while index < len(plain):
            payload, start, index = plain[index], index, index + 1
            if payload[0] == SYMBOL and len(payload) > HEADER_BYTES:
                index = start + len(symbols := run_at(plain, start))
                self._hear_symbols(payload, symbols, now)
            elif payload[0] == FRAGMENT and len(payload) > HEADER_BYTES:
                self._hear_fragment(payload, now)
            elif payload[0] == RECEIPT:
                self._hear_receipt(payload)
            else:
                peer = self._hear_poll(source, payload, now, in_session)
        return peer

    def hear_refusal(self, address: Address) -> None:
        """Nothing listens there. Before the end that says little, as its sender may restart."""
        for peer in self.peers.values():
            if peer.address == address and self._ended_at < math.inf:
                peer.is_through, peer.due_at = True, math.inf

    def stop(self, reason: str) -> None:
        self._is_stopped = True
        if self.download:
            self.download.end(State.STOPPED, reason)
            self._on_change()
        else:
            self.is_over = True

    def reports(self, now: float) -> list[tuple[Address, bytes]]:
        if not (download := self.download) or self.is_over:
            return []
        latest_at = max(peer.heard_at for peer in self.peers.values())
        for tag, peer in list(self.peers.items()):
            if peer.heard_at < latest_at - 2 * SILENT_S:
                del self.peers[tag]
        self._follow_time(download, now)
        due = [peer for peer in self.peers.values() if peer.due_at <= now and not peer.is_through]
        reports = [(peer.address, self._report(download, peer, now).encode()) for peer in due]
        return [(address, self._cipher.encrypt([report])[0]) for address, report in reports]

    def _follow_time(self, download: Download, now: float) -> None:
        awaited = [peer for peer in self.peers.values() if not peer.is_through]
        if download.state.is_final:
            self._ended_at = min(self._ended_at, now)
            linger_s = _STOPPED_LINGER_S if self._is_stopped else LINGER_S
            self.is_over = not awaited or now > self._ended_at + linger_s
            if awaited and now > self._ended_at + SILENT_S:
                self._warn_once(
                    f"waits up to {LINGER_S:.0f} s for {awaited[0].address[0]} to hear how it ended"
                )
        elif not download.is_waiting:
            self._gained_at = now
        elif now - self._gained_at < _STALLED_S:
            self._stall = ""
        elif (stall := self._why_stalled(now)) != self._stall:
            self._stall = stall
            self._warn(stall)

    def _why_stalled(self, now: float) -> str:
        peer = max(self.peers.values(), key=lambda each: each.heard_at)
        host, port = peer.address
        if now - peer.heard_at > SILENT_S:
            return f"the sender {host} has fallen silent; this waits for it"
        return f"the sender {host} sends nothing of use. Check that it lets in UDP port {port}"

    def _report(self, download: Download, peer: Peer, now: float) -> Report:
        state = download.state
        if state is State.RECEIVING and peer.is_probing(now):
            state = State.PROBING
        is_asking = state is State.RECEIVING and peer.is_in_session(now)
        return Report(
            peer.poll.run,
            self._wishes.receiver,
            self._attempt,
            peer.serial,
            state,
            math.floor(100 * download.progress),
            download.gained,
            peer.part_heard,
            peer.fragments,
            peer.note_report(now, is_final=state.is_final),
            download.suspect + 1,
            self._wishes.host,
            download.reason,
            self._needs_for(download, peer, now) if is_asking else (),
        )

    def _needs_for(self, download: Download, peer: Peer, now: float) -> Iterator[Need]:
        if not (download.manifest or peer.poll.offer == download.offer):
            return
        sources = sorted({each.source for each in self.peers.values() if each.is_in_session(now)})
        if len(sources) == 1 or not download.manifest or now - self._gained_at > _SHARED_S:
            yield from download.needs()
            return
        rank, step = sources.index(peer.source), len(sources) * _SHARE_SYMBOLS
        firsts = range(rank * _SHARE_SYMBOLS, BLOCK_SYMBOLS, step)
        share = sum(bits_of(first, _SHARE_SYMBOLS) for first in firsts) & bits_of(0, BLOCK_SYMBOLS)
        for block, needed, fresh_from, missing in download.needs():
            fresh_from = min(0xFFFF, fresh_from + rank * _SHARE_NUMBERS)
            yield Need(block, -(-needed // len(sources)), fresh_from, missing & share)

    def _hear_symbols(self, header: bytes, symbols: list[bytes], now: float) -> None:
        _, tag, serial, block, first = SYMBOL_HEADER.unpack_from(header)
        peer, download = self.peers.get(tag), self.download
        if not (peer and download and len(symbols[0]) == download.offer.symbol_bytes):
            self.rejected += len(symbols)
            return
        peer.hear_symbols(serial, len(symbols), now)
        if block < MANIFEST_BLOCK or peer.poll.offer == download.offer:
            before = download.gained
            download.take(block, first, symbols)
            if download.gained > before:
                self._gained_at = now

    def _hear_fragment(self, payload: bytes, now: float) -> None:
        _, tag, _, block, number = SYMBOL_HEADER.unpack_from(payload)
        peer = self.peers.get(tag)
        size = peer.poll.offer.symbol_bytes if peer else 0
        if not (peer and any(len(payload) == packet_bytes(size, n) for n in FRAGMENTS[1:])):
            self.rejected += 1
        elif symbol := peer.whole_symbol(block, number, payload[HEADER_BYTES:]):
            self._hear_symbols(payload, [symbol], now)

    def _hear_receipt(self, payload: bytes) -> None:
        for peer in self.peers.values():
            if payload == receipt(peer.poll.run, self._attempt):
                self.hear_refusal(peer.address)

    def _hear_poll(self, source: int, payload: bytes, now: float, in_session: bool) -> Peer | None:
        try:
            poll = Poll.decode(payload)
        except WireError:
            self.rejected += 1
            if payload[0] != POLL:
                self._warn_once(f"{dotted(source)} sends what this cannot read: {SAME_RELEASE}")
            return None
        tag = poll.run[:TAG_BYTES]
        if tag not in self.peers or self.peers[tag].poll.run != poll.run:
            if not self._may_take(source, poll, now):
                self.hear_refusal((dotted(source), poll.port))
                return None
            self._add_peer(source, poll, now)
        peer = self.peers[tag]
        if (poll.offer, poll.port) != (peer.poll.offer, peer.poll.port):
            return None
        peer.hear_poll(poll, now, in_session=in_session)
        if poll.failure and self.download and len(self.peers) == 1:
            self.download.end(State.FAILED, f"the sender gave up: {printable(poll.failure)}")
        return peer

    def _may_take(self, source: int, poll: Poll, now: float) -> bool:
        """It begins the delivery, if that is not the one in hand."""
        offer, download, wishes = poll.offer, self.download, self._wishes
        what = f"{shown(offer.name)} from {dotted(source)}"
        if poll.failure or self.is_over:
            return False
        if poll.channel != wishes.channel:
            channel = f"the channel {poll.channel!r}" if poll.channel else "no channel"
            self._warn_once(f"passes over {what}, which is on {channel}; see --channel")
            return False
        if wishes.sha256 not in (None, offer.sha256):
            self._warn_once(f"passes over {what}, whose SHA-256 is {offer.sha256.hex()}")
            return False
        if download:
            is_alike = offer.has_blocks_of(download.offer)
            if is_alike and (download.manifest or offer == download.offer):
                return True
            if download.state.is_final or self._is_stopped:
                return False
            if download.state is not State.RECEIVING or not self._gives_up(
                download, source, poll, now
            ):
                if not is_alike:
                    self._warn_once(
                        f"passes over {what}, since it is taking {shown(download.offer.name)}"
                    )
                return False
            download.end(State.STOPPED, "")
        self.peers, self._gained_at = {}, now
        self.download = Download(offer, self._store, self._worker, wishes.memory, self._on_change)
        return True

    def _gives_up(self, download: Download, source: int, poll: Poll, now: float) -> bool:
        """What it holds is dropped only for the same thing, from the same machine."""
        peers = self.peers.values()
        if any(now - peer.heard_at < SILENT_S for peer in peers):
            return False
        if not download.has_content:
            return True
        if poll.offer.name != download.offer.name or all(peer.source != source for peer in peers):
            return False
        self._warn(
            f"gave up {shown(poll.offer.name)} at {math.floor(100 * download.progress)}%, "
            "since its sender now offers another version"
        )
        return True

    def _add_peer(self, source: int, poll: Poll, now: float) -> None:
        """An earlier run at the same address has ended."""
        others = (
            each for each in self.peers.items() if each[1].address != (dotted(source), poll.port)
        )
        self.peers = dict(sorted(others, key=lambda each: each[1].heard_at)[1 - _MOST_PEERS :])
        # Receivers that hear the same first poll must not all answer at once.
        first_at = now + self._random.uniform(0, poll.interval_ms / 1e3)
        self.peers[poll.run[:TAG_BYTES]] = Peer(source, poll, now, first_at)

    def _on_change(self) -> None:
        for peer in self.peers.values():
            peer.prompt()

    def _on_unrecovered(self, error: Exception) -> None:
        why = error.strerror if isinstance(error, OSError) else error
        self._warn(f"cannot clear up after an earlier receiver in {self._store.disk.folder}: {why}")

    def _refuse_undecrypted(self, payload: bytes, count: int) -> None:
        self.undecrypted += count
        if not self._cipher.overhead_bytes:
            self._warn_once("a sender uses a key: give the same one with --key")
        elif payload[0] == ENCRYPTED:
            self._warn_once(
                "a sender uses another key, or its packets were altered, so they are ignored"
            )
        else:
            self._warn_once("a sender uses no key, so it is ignored")

    def _warn_once(self, text: str) -> None:
        if text not in self._warned and len(self._warned) < _MOST_WARNINGS:
            self._warned.add(text)
            self._warn(text)
