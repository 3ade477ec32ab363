"""Decides which symbols go next. Nothing is sent that nobody has asked for.

Lost symbols are sent again as they are, which needs no coding at either end. Coded ones go to
receivers that have lost many different ones, and to those that hear only a part of the stream.
"""

import math
from collections import deque
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from weircast.files.formats import SERIALS, Need, Report
from weircast.files.offer import Run, bits_of
from weircast.files.sending.original import Original
from weircast.files.sending.repair import RepairSymbols

MOSTLY_HEARD = 0.75
"""A receiver that hears less would need too many rounds of asking, so it is sent more."""
_LEAST_TURN, _MOST_TURN = 16, 128
"""Symbols that are read at once. A slow session must soon get to a new request."""
_MOST_WASTE, _FREE_WASTE = 0.15, 0.01
"""The part of a block, or of a full one, that may be resent beyond what any receiver lacks."""
_SMALL_REPAIR = 0.1
"""Of a block. Such a repair goes before new blocks, so that receivers can write theirs."""
_LAST_FEW = 4
_MOST_ASKERS = 64
_CROWD = b""
"""Stands for all further askers of a block."""
_KEPT_SERIALS = 256
_ENCODED_AHEAD = 3


@dataclass(slots=True)
class _Ask:
    missing: int
    due: int
    """How many symbols should yet be sent for it."""
    part_heard: float
    fresh_from: int

    @property
    def is_thinned(self) -> bool:
        return self.part_heard < MOSTLY_HEARD

    @property
    def is_open(self) -> bool:
        return self.due > 0 and (self.is_thinned or self.missing > 0)


@dataclass(slots=True)
class _Want:
    ripe_at: float
    asks: dict[bytes, _Ask] = field(default_factory=dict)
    choice: "_Choice | None" = None


class _Choice(NamedTuple):
    rank: int
    own: int
    """A bit for each of the block's own symbols to send. With none, it is coded."""


class _Stretch(NamedTuple):
    """What was sent under one serial."""

    symbols_before: int
    blocks: dict[int, tuple[int, int]]
    """For each, the bits of its own symbols and the count of coded ones."""


class Schedule:
    def __init__(self, original: Original, repair: RepairSymbols) -> None:
        self.serial = 0
        self.symbols_sent = 0
        self.starved_since = math.inf
        """When all that is due began to wait for the encoder."""
        self._original, self._offer, self._repair = original, original.offer, repair
        self._wants: dict[int, _Want] = {}
        self._asked: dict[bytes, set[int]] = {}
        self._ever_sent: dict[int, int] = {}
        self._stretches = deque([_Stretch(0, {})], _KEPT_SERIALS)
        """Newest first."""
        self._block = 0
        self._turn: Run = 0, b""

    def next_serial(self) -> None:
        self.serial = (self.serial + 1) % SERIALS
        self._stretches.appendleft(_Stretch(self.symbols_sent, {}))

    def sent_before(self, serial: int) -> int | None:
        """How many symbols went before that serial, unless it is too old to tell."""
        age = (self.serial - serial) % SERIALS
        return self._stretches[age].symbols_before if age < len(self._stretches) else None

    def ask(self, report: Report, now: float, hold_s: float) -> None:
        """It replaces the receiver's last. A repair waits `hold_s`, for others to ask too."""
        asked, age = set[int](), (self.serial - report.serial) % SERIALS
        if report.needs and age < len(self._stretches):
            on_the_way = self._sent_in(age + 1)
            for need in report.needs:
                if ask := self._ask_for(
                    need, report.part_heard, *on_the_way.get(need.block, (0, 0))
                ):
                    is_new = ask.missing & ~self._ever_sent.get(need.block, 0)
                    self._add(need.block, report.attempt, ask, now if is_new else now + hold_s)
                    asked.add(need.block)
        for block in self._asked.pop(report.attempt, set()) - asked:
            self._remove(block, report.attempt)
        if asked:
            self._asked[report.attempt] = asked

    @property
    def is_nearly_through(self) -> bool:
        asks = (ask for want in self._wants.values() for ask in want.asks.values())
        return len(self._wants) <= 1 and all(ask.due <= _LAST_FEW for ask in asks)

    def take(self, most: int, now: float) -> tuple[int, Run] | None:
        """A block, and up to `most` of its symbols."""
        if not self._turn[1]:
            self._turn = self._next_turn(min(_LEAST_TURN * most, _MOST_TURN), now) or self._turn
        (first, data), size = self._turn, self._offer.symbol_bytes
        if not data:
            return None
        count = min(most, len(data) // size)
        self._turn = first + count, data[count * size :]
        self._count(self._block, first, count)
        return self._block, (first, data[: count * size])

    def _sent_in(self, stretches: int) -> dict[int, tuple[int, int]]:
        total: dict[int, tuple[int, int]] = {}
        for stretch in islice(self._stretches, stretches):
            for block, (own, coded) in stretch.blocks.items():
                more_own, more_coded = total.get(block, (0, 0))
                total[block] = own | more_own, coded + more_coded
        return total

    def _ask_for(self, need: Need, part_heard: float, own: int, coded: int) -> _Ask | None:
        """What is left of a need, after the symbols that are still on their way."""
        symbols = self._offer.symbols(need.block)
        missing, due = need.missing & bits_of(0, symbols), min(need.needed, 2 * symbols + 2)
        if part_heard < MOSTLY_HEARD:
            due = math.ceil((due + math.sqrt(due) / 2) / part_heard)
        due -= (missing & own).bit_count() + coded
        ask = _Ask(missing & ~own, due, part_heard, need.fresh_from)
        return ask if symbols and ask.is_open else None

    def _add(self, block: int, asker: bytes, ask: _Ask, ripe_at: float) -> None:
        want = self._wants.setdefault(block, _Want(ripe_at))
        if asker not in want.asks and len(want.asks) >= _MOST_ASKERS:
            asker, others = _CROWD, want.asks.get(_CROWD, ask)
            ask.missing, ask.due = ask.missing | others.missing, max(ask.due, others.due)
        want.asks[asker], want.choice = ask, None

    def _remove(self, block: int, asker: bytes) -> None:
        if (want := self._wants.get(block)) and want.asks.pop(asker, None):
            want.choice = None
            if not want.asks:
                del self._wants[block]

    def _next_turn(self, most: int, now: float) -> Run | None:
        """Among equals it goes round, so that a late receiver does not hold up the first ones."""
        ranked = sorted(
            (self._choice(block, want).rank, (block - self._block) % 0x1_0000, block)
            for block, want in self._wants.items()
            if want.ripe_at <= now
        )
        blocks = [block for *_, block in ranked]
        for block in blocks[:_ENCODED_AHEAD]:
            if not self._choice(block, want := self._wants[block]).own:
                due = max(ask.due for ask in want.asks.values())
                self._repair.order(block, due, max(ask.fresh_from for ask in want.asks.values()))
        for block in blocks:
            if run := self._run_of(block, self._wants[block], most):
                self._block, self.starved_since = block, math.inf
                return run
        self.starved_since = min(self.starved_since, now) if blocks else math.inf
        return None

    def _run_of(self, block: int, want: _Want, most: int) -> Run | None:
        if not (own := self._choice(block, want).own):
            return self._repair.take(block, min(most, min(ask.due for ask in want.asks.values())))
        first = (own & -own).bit_length() - 1
        from_first = own >> first
        count = min(most, (from_first ^ (from_first + 1)).bit_length() - 1)
        return first, self._original.read(block, first, count)

    def _choice(self, block: int, want: _Want) -> _Choice:
        """Faster receivers are served first, since slower ones mostly lack the same blocks."""
        if want.choice:
            return want.choice
        anyones = own = most_due = 0
        for ask in want.asks.values():
            anyones |= ask.missing
            if not ask.is_thinned:
                own, most_due = own | ask.missing, max(most_due, ask.due)
        block_symbols = self._offer.block_symbols
        least_due = min(ask.due for ask in want.asks.values())
        slowness = round(-2 * math.log2(max(ask.part_heard for ask in want.asks.values())))
        rank = 0 if least_due <= _SMALL_REPAIR * block_symbols else 2 + slowness
        if never_sent := anyones & ~self._ever_sent.get(block, 0):
            want.choice = _Choice(1, never_sent)
        else:
            most_waste = max(_MOST_WASTE * self._offer.symbols(block), _FREE_WASTE * block_symbols)
            want.choice = _Choice(rank, own if own.bit_count() - most_due <= most_waste else 0)
        return want.choice

    def _count(self, block: int, first: int, count: int) -> None:
        self.symbols_sent += count
        own, coded = (
            (bits_of(first, count), 0) if first < self._offer.symbols(block) else (0, count)
        )
        self._ever_sent[block] = self._ever_sent.get(block, 0) | own
        stretch = self._stretches[0].blocks
        earlier_own, earlier_coded = stretch.get(block, (0, 0))
        stretch[block] = earlier_own | own, earlier_coded + coded
        if want := self._wants.get(block):
            want.choice = None
            for asker, ask in list(want.asks.items()):
                ask.due -= (ask.missing & own).bit_count() + coded
                ask.missing &= ~own
                if not ask.is_open:
                    self._remove(block, asker)
