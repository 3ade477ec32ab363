"""A receiver's work on disk. Each method is a job for a worker, and may raise OSError."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from functools import partial
from typing import NamedTuple

from weircast.config.units import format_size, rounded
from weircast.errors import WeircastError
from weircast.files import coding
from weircast.files.coding import Coder
from weircast.files.disk import Disk, Status
from weircast.files.manifest import Kind, Manifest, name_of, parent_of, shown
from weircast.files.offer import MANIFEST_BLOCK, Offer, Run
from weircast.files.receiving import steps
from weircast.files.receiving.assembly import Block
from weircast.files.receiving.commit import SetMode, commit
from weircast.files.receiving.existing import Existing, Plan, Survey
from weircast.files.receiving.staging import Staging, recover


class Lacking(NamedTuple):
    spans: list[range]
    """Of the content."""
    mismatched: list[int]
    """The entries that came, and did not match their digests."""


class Stored(NamedTuple):
    place: str
    remark: str = ""
    warnings: Sequence[str] = ()


class Store:
    _lacking: set[int]
    _mismatched: list[int]

    def __init__(
        self, disk: Disk, existing: Existing, umask: int, owner: bytes, coder: Coder
    ) -> None:
        self.disk, self.coder = disk, coder
        self._existing, self._umask, self._owner = existing, umask, owner
        self._start_afresh()

    def recover(self) -> None:
        if self.disk.status(b""):
            recover(self.disk, self._owner)

    def clear(self) -> None:
        """Throw away what is staged. What cannot be is left for `recover`."""
        with suppress(OSError):
            self._staging.close()
        self._start_afresh()

    def keep_symbols(self, block: int, runs: list[Run]) -> None:
        self._staging.keep_symbols(block, runs)

    def rebuild(self, offer: Offer, block: Block) -> bytes:
        """Its bytes, as far as they were wanted. Empty if its symbols do not decode."""
        size, symbols = offer.symbol_bytes, offer.symbols(block.index)
        runs = [*self._staging.take_symbols(block.index), *block.runs]
        if block.missing:
            at_hand = self._at_hand(offer, block)
            return self.coder.run(partial(coding.decode, at_hand + runs, size, symbols))
        parts, end = [], 0
        for first, data in sorted(run for run in runs if run[0] < symbols):
            parts += [bytes(first * size - end), data]
            end = first * size + len(data)
        return b"".join(parts)

    def write(self, offer: Offer, block: Block) -> bool:
        """Returns False if it must be received again."""
        if not (data := memoryview(self.rebuild(offer, block))):
            return False
        for index, offset, start, end in self._manifest.extents(offer.span(block.index)):
            entry = self._manifest.entries[index]
            if index in self._lacking and not self._staging.write(entry, offset, data[start:end]):
                self._mismatched.append(index)
        return True

    def settle(self, manifest: Manifest, is_cancelled: Callable[[], bool]) -> Lacking | Stored:
        """Store the delivery if all of it is at hand, going by what the folder holds now."""
        self.disk.prepare()
        with self._alone():
            self._manifest, self._plan = manifest, self._planned(manifest, is_cancelled)
            lacking = [
                index
                for index, entry in enumerate(manifest.entries)
                if entry.size
                and not (index in self._plan.kept or entry.path in self._staging.checked)
            ]
            if not lacking:
                return self._store(manifest, self._plan)
        mismatched, self._mismatched, self._lacking = self._mismatched, [], set(lacking)
        size = sum(manifest.entries[index].size for index in self._lacking - {*mismatched})
        if size > self.disk.free_bytes():
            amount = format_size(rounded(size))
            raise WeircastError(f"the disk of {self.disk.folder} has no room for {amount}")
        return Lacking(_joined([*map(manifest.span, lacking)]), mismatched)

    def _start_afresh(self) -> None:
        self._staging = staging = Staging(self.disk, self._owner)
        self._survey = Survey(self.disk, self._existing, self._umask, lambda: staging.keeps_modes)
        self._manifest, self._plan = Manifest([]), Plan()
        self._lacking, self._mismatched = set(), []

    def _alone(self) -> AbstractContextManager[None]:
        """Or two receivers might both take one name to be free."""
        return self.disk.locked(b"", wait=True)

    def _planned(self, manifest: Manifest, is_cancelled: Callable[[], bool]) -> Plan:
        plan = self._survey.plan(manifest, is_cancelled)
        steps.check_one_disk(self.disk, steps.changed_folders(plan, self._removed(plan)))
        return plan

    def _removed(self, plan: Plan) -> Mapping[bytes, Status]:
        return plan.surplus if self._existing is Existing.MIRROR else {}

    def _at_hand(self, offer: Offer, block: Block) -> list[Run]:
        """The symbols that were not wanted. If their files have changed, a digest will show it."""
        size, symbols = offer.symbol_bytes, offer.symbols(block.index)
        if block.index >= MANIFEST_BLOCK or block.wanted.bit_count() == symbols:
            return []
        data = bytearray(symbols * size)
        for index, offset, start, end in self._manifest.extents(offer.span(block.index)):
            staged = self._staging.path_of(self._manifest.entries[index].path)
            path = self._plan.places[index] if index in self._plan.kept else staged
            if index not in self._lacking:
                with suppress(OSError):
                    data[start:end] = self.disk.read(path, offset, end - start).ljust(end - start)
        unwanted = (number for number in range(symbols) if not block.wanted >> number & 1)
        return [(number, bytes(data[number * size : (number + 1) * size])) for number in unwanted]

    def _store(self, manifest: Manifest, plan: Plan) -> Stored:
        removed = self._removed(plan)
        if plan.moves or plan.modes or removed:
            last_modes = self._complete_staging(manifest, plan)
            to_take = [*steps.steps_of(manifest, plan, removed, self._staging, last_modes)]
            complete = partial(self._complete, manifest, plan, self._staging.folder)
            commit(self.disk, to_take, self._staging.journal, complete)
        else:
            self._complete(manifest, plan)
        return self._outcome(manifest, plan)

    def _complete_staging(self, manifest: Manifest, plan: Plan) -> list[SetMode]:
        """Returns the modes that would keep a folder from being moved."""
        disk, staging, last_modes = self.disk, self._staging, []
        new = [
            (index, entry) for index, entry in enumerate(manifest.entries) if index not in plan.kept
        ]
        for _, entry in new:
            if not entry.size:
                staging.make(entry)
        synced = {staging.path_of(b"")} if new else set()
        for index, entry in reversed(new):
            path, mode = staging.path_of(entry.path), entry.mode & ~self._umask
            disk.set_time(path, entry.mtime_ns)
            synced.add(parent_of(path) if entry.kind is Kind.LINK else path)
            if index in plan.moves:
                synced |= {*map(staging.path_of, _ancestors(entry.path))}
            if entry.kind is Kind.FOLDER and (status := disk.status(path)):
                mode = steps.with_mode(status, mode)
                if index in plan.moves and mode & steps.OPEN != steps.OPEN and staging.keeps_modes:
                    last_modes.append(SetMode(plan.places[index], mode, status.inode))
                    mode |= steps.OPEN
            if entry.kind is not Kind.LINK and staging.keeps_modes:
                disk.set_mode(path, mode)
        disk.sync(synced)
        return last_modes

    def _complete(self, manifest: Manifest, plan: Plan, *also: bytes) -> None:
        """What was there already may have been left unsynced, so that is synced too."""
        changed, synced = steps.changed_folders(plan, self._removed(plan)), {b"", *also}
        for index, (entry, place) in enumerate(zip(manifest.entries, plan.places, strict=True)):
            kept = plan.kept.get(index)
            is_stale = kept and self._existing.overwrites and kept.mtime_ns != entry.mtime_ns
            if is_stale or place in changed or (index in plan.moves and entry.kind is Kind.FOLDER):
                self.disk.set_time(place, entry.mtime_ns)
            if entry.kind is not Kind.LINK:
                synced.add(place)
        self.disk.sync(synced)

    def _outcome(self, manifest: Manifest, plan: Plan) -> Stored:
        folder, entries = self.disk.folder, manifest.entries
        warnings = [
            f"{shown(entry.path)} is saved as {folder / shown(place)}"
            for entry, place in zip(entries, plan.places, strict=True)
            if name_of(place) != name_of(entry.path)
        ]
        files = [index for index, entry in enumerate(entries) if entry.kind is not Kind.FOLDER]
        kept = sum(index in plan.kept for index in files)
        remark = f"files stored: {len(files) - kept:,}; already there: {kept:,}"
        if manifest.is_one_file:
            remark = "it was already there" * kept
        if self._removed(plan):
            remark += f"; removed: {len(plan.surplus):,}"
        elif plan.surplus:
            first, more = folder / shown(min(plan.surplus)), len(plan.surplus) - 1
            what = f"{first} and {more:,} more were" if more else f"{first} was"
            warnings.append(f"{what} not sent, and stayed; --existing mirror removes such things")
        tops = [place for place in plan.places if b"/" not in place]
        return Stored(str(folder / shown(tops[0]) if len(tops) == 1 else folder), remark, warnings)


def _ancestors(path: bytes) -> list[bytes]:
    return [parent, *_ancestors(parent)] if (parent := parent_of(path)) else []


def _joined(spans: list[range]) -> list[range]:
    joined: list[range] = []
    for span in spans:
        start = joined.pop().start if joined and joined[-1].stop == span.start else span.start
        joined.append(range(start, span.stop))
    return joined
