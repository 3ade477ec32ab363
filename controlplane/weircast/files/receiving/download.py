"""One delivery at a receiver: its manifest, then what the folder lacks, until it is stored."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from weircast.errors import WeircastError
from weircast.files.formats import Need, State
from weircast.files.manifest import Manifest, shown
from weircast.files.offer import MANIFEST_BLOCK, Offer
from weircast.files.receiving.assembly import RUN_OVERHEAD_BYTES, Assembly, Block
from weircast.files.receiving.store import Lacking, Store, Stored
from weircast.files.worker import Worker

_MOST_TRIES = 3


class Memory(NamedTuple):
    """In bytes of symbols."""

    gathering: int = 32_000_000
    """Blocks that are not yet whole go to disk beyond this."""
    busy: int = 16_000_000
    """While this much waits for the disk, no more is asked for."""
    full: int = 48_000_000
    """While this much does, what comes for others is dropped."""


class Download:
    def __init__(
        self,
        offer: Offer,
        store: Store,
        worker: Worker,
        memory: Memory,
        on_change: Callable[[], None],
    ) -> None:
        """`on_change` hears when there is something new to report."""
        self.offer = offer
        self.state = State.RECEIVING
        self.reason = ""
        self.stored: Stored | None = None
        self.manifest: Manifest | None = None
        self.gained = 0
        self.has_content = False
        self.mismatches = Counter[int]()
        """By entry, how often it failed its digest. The manifest itself is -1."""
        self.suspect = -1
        self._store, self._worker, self._memory, self._on_change = store, worker, memory, on_change
        self._is_ending = False
        self._waiting_bytes = self._jobs = self._early_bytes = 0
        self._early: list[tuple[int, int, Sequence[bytes]]] | None = []
        """Content that came for quicker receivers, before this one knew what it lacks."""
        self._want_manifest()

    @property
    def progress(self) -> float:
        if self.state in (State.STORING, State.STORED):
            return 1.0
        return self._assembly.progress if self.has_content else 0.0

    @property
    def is_waiting(self) -> bool:
        """For its sender, and not for its own disk."""
        return self.state is State.RECEIVING and not self._jobs

    def take(self, index: int, first: int, symbols: Sequence[bytes]) -> None:
        if self._is_ending or self._waiting_bytes > self._memory.full:
            return
        if self._early is not None and index < MANIFEST_BLOCK:
            self._early_bytes += len(symbols) * (len(symbols[0]) + RUN_OVERHEAD_BYTES)
            if self._early_bytes < self._memory.gathering:
                self._early.append((index, first, symbols))
            return
        assembly, had_coded = self._assembly, self._assembly.has_coded
        gained, block = assembly.add(index, first, symbols)
        self.gained += gained
        self.has_content |= gained > 0 and self.manifest is not None
        if assembly.has_coded and not had_coded:
            self._worker.run(self._store.coder.start, bool, self._fail)
        if block:
            if assembly.is_whole and self.manifest:
                self._move_to(State.STORING)
            work = self._store.write if self.manifest else self._rebuild_manifest
            job = partial(work, self.offer, block)
            self._queue(job, block.held_bytes, partial(self._on_written, block))
        elif assembly.held_bytes > self._memory.gathering:
            before_bytes = assembly.held_bytes
            keep = partial(self._store.keep_symbols, *assembly.let_go())
            self._queue(keep, before_bytes - assembly.held_bytes, bool)

    def needs(self) -> Iterator[Need]:
        if not self._is_ending and self._waiting_bytes <= self._memory.busy:
            yield from self._assembly.needs()

    def end(self, state: State, reason: str) -> None:
        """It shows once the folder has been cleared. A delivery that is being committed goes on."""
        if not self._is_ending:
            self._is_ending = True
            self._worker.run(
                self._store.clear, lambda _: self._on_cleared(state, reason), self._fail
            )

    def _on_cleared(self, state: State, reason: str) -> None:
        self.reason = "" if self.stored else reason
        self.state = State.STORED if self.stored else state
        self._on_change()

    def _move_to(self, state: State) -> None:
        self.state = state
        self._on_change()

    def _want_manifest(self) -> None:
        self._parts: dict[int, bytes] = {}
        wanted = self.offer.covering([range(self.offer.manifest_bytes)], MANIFEST_BLOCK)
        self._assembly = Assembly(self.offer, wanted)
        self.state = State.RECEIVING

    def _rebuild_manifest(self, offer: Offer, block: Block) -> bool:
        self._parts[block.index] = self._store.rebuild(offer, block)
        return bool(self._parts[block.index])

    def _queue(
        self, job: Callable[[], object], size: int, then: Callable[[object], object]
    ) -> None:
        def after(result: object) -> None:
            was_busy = self._waiting_bytes > self._memory.busy
            self._waiting_bytes, self._jobs = self._waiting_bytes - size, self._jobs - 1
            then(result)
            if self._assembly.is_whole and not (self._jobs or self._is_ending):
                self._settle()
            elif was_busy:
                self._on_change()

        self._waiting_bytes, self._jobs = self._waiting_bytes + size, self._jobs + 1
        self._worker.run(lambda: self._is_ending or job(), after, self._fail)

    def _on_written(self, block: Block, is_written: object) -> None:
        if not (is_written or self._is_ending):
            self._assembly.want_again(block)
            self._move_to(State.RECEIVING)

    def _settle(self) -> None:
        if self.manifest:
            job = partial(self._store.settle, self.manifest, lambda: self._is_ending)
            self._worker.run(job, self._on_settled, self._fail)
        else:
            self.state = State.COMPARING
            self._worker.run(self._read_manifest, self._on_manifest, self._fail)

    def _read_manifest(self) -> Manifest | str:
        """Or what is wrong with it."""
        offer = self.offer
        try:
            manifest = Manifest.decode(b"".join(part for _, part in sorted(self._parts.items())))
        except ValueError as error:
            return str(error)
        found = manifest.identity, manifest.sha256, manifest.content_bytes
        is_right = found == (offer.identity, offer.sha256, offer.content_bytes)
        return manifest if is_right else "it does not match its digest"

    def _on_manifest(self, found: Manifest | str) -> None:
        if self._is_ending:
            return
        if isinstance(found, Manifest):
            self.manifest, self._parts = found, {}
            self._settle()
        elif self._has_tries_left(-1, f"refused the list of files: {found}"):
            self._want_manifest()
            self._on_change()

    def _on_settled(self, outcome: Lacking | Stored) -> None:
        if isinstance(outcome, Stored):
            self.stored = outcome
            self.end(State.STORED, "")
            return
        assert self.manifest
        for index in outcome.mismatched:
            path = shown(self.manifest.entries[index].path)
            self._has_tries_left(index, f"{path} keeps failing its SHA-256; has it changed?")
        if not self._is_ending:
            self.suspect = min(outcome.mismatched, default=self.suspect)
            self._assembly = Assembly(self.offer, self.offer.covering(outcome.spans))
            self._move_to(State.RECEIVING)
            early, self._early = self._early, None
            for run in early or ():
                self.take(*run)

    def _has_tries_left(self, index: int, reason: str) -> bool:
        self.mismatches[index] += 1
        if self.mismatches[index] >= _MOST_TRIES:
            self.end(State.FAILED, reason)
        return not self._is_ending

    def _fail(self, error: OSError | WeircastError) -> None:
        if isinstance(error, OSError):
            error = WeircastError(f"cannot write in {self._store.disk.folder}: {error.strerror}")
        self.end(State.FAILED, str(error))
