"""Compares a manifest with what is there already, and decides what must change."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import StrEnum, auto

from weircast.errors import WeircastError
from weircast.files.disk import Disk, Status, sha256_of
from weircast.files.manifest import Entry, Kind, Manifest, inside, name_of, parent_of, shown
from weircast.files.receiving.names import candidates, safe_name

_MOST_NAMED, _MOST_NAMED_CHARACTERS = 20, 800


class Existing(StrEnum):
    REFUSE = auto()
    REPLACE = auto()
    MIRROR = auto()
    RENAME = auto()

    @property
    def overwrites(self) -> bool:
        return self in (Existing.REPLACE, Existing.MIRROR)


@dataclass
class Plan:
    """Entries are given by their indices in the manifest."""

    places: list[bytes] = field(default_factory=list)
    """Where each is to be."""
    kept: dict[int, Status] = field(default_factory=dict)
    """Those that are there already, whatever their modes. The rest are new."""
    moves: dict[int, Status | None] = field(default_factory=dict)
    """The new ones that are not in a new folder, and what each takes the place of."""
    modes: dict[int, int] = field(default_factory=dict)
    """For kept ones whose modes must change."""
    surplus: dict[bytes, Status] = field(default_factory=dict)
    """What a kept folder holds, and the sent one does not."""


class Survey:
    """It reads a file that has not changed only once, so it is cheap to ask again."""

    def __init__(
        self, disk: Disk, existing: Existing, umask: int, keeps_modes: Callable[[], bool]
    ) -> None:
        self._disk, self._existing, self._umask = disk, existing, umask
        self._keeps_modes = keeps_modes
        self._digests: dict[bytes, tuple[Status, bytes]] = {}

    def plan(self, manifest: Manifest, is_cancelled: Callable[[], bool]) -> Plan:
        """Raises, with the paths and the choices, if what is there may not be changed."""
        self._is_cancelled, self._differing = is_cancelled, list[bytes]()
        plan, folders = Plan(), {b"": (b"", True)}
        self._sent = _names_by_folder(manifest)
        for index, entry in enumerate(manifest.entries):
            folder, is_there = folders[parent_of(entry.path)]
            if is_there:
                self._compare(plan, index, entry, folder)
            else:
                plan.places.append(inside(folder, name_of(entry.path)))
            if entry.kind is Kind.FOLDER:
                folders[entry.path] = plan.places[index], index in plan.kept
        if self._differing:
            raise WeircastError(self._refusal())
        return plan

    def _compare(self, plan: Plan, index: int, entry: Entry, folder: bytes) -> None:
        existing, mode = self._existing, entry.mode & ~self._umask
        for place in self._places(entry, folder):
            found = self._disk.status(place)
            is_same = found is not None and self._has_content(place, found, entry)
            is_exact = found is not None and is_same and self._has_mode(found, mode)
            is_merged = is_same and entry.kind is Kind.FOLDER
            if existing is not Existing.RENAME or is_exact or is_merged or not found:
                break
        plan.places.append(place)
        if found and existing is Existing.REFUSE and not is_exact:
            self._differing.append(place)
        if not (found and is_same):
            plan.moves[index] = found
            if existing is Existing.REPLACE and found and self._holds_anything(place, found):
                self._differing.append(place)
            return
        plan.kept[index] = found
        if existing.overwrites and not is_exact:
            plan.modes[index] = mode
        if entry.kind is Kind.FOLDER and existing is not Existing.RENAME:
            for name in self._disk.names(place):
                is_sent = name in self._sent.get(entry.path, ())
                if not is_sent and (status := self._disk.status(inside(place, name))):
                    plan.surplus[inside(place, name)] = status

    def _places(self, entry: Entry, folder: bytes) -> Iterator[bytes]:
        """A numbered name must not be one that another entry has, or has been given."""
        taken = self._sent[parent_of(entry.path)]
        own = name_of(entry.path) if folder else safe_name(entry.path)
        for name in candidates(own):
            if name == own or name not in taken:
                taken.add(name)
                yield inside(folder, name)

    def _has_content(self, place: bytes, found: Status, entry: Entry) -> bool:
        if found.kind is not entry.kind:
            return False
        if entry.kind is not Kind.FILE:
            return entry.kind is Kind.FOLDER or self._disk.target(place) == entry.content
        if found.size != entry.size:
            return False
        if place not in self._digests or self._digests[place][0] != found:
            try:
                self._digests[place] = (
                    found,
                    sha256_of(self._disk, place, found.size, self._is_cancelled),
                )
            except PermissionError:
                return False
        return self._digests[place][1] == entry.content

    def _has_mode(self, found: Status, mode: int) -> bool:
        return found.kind is Kind.LINK or found.mode & 0o777 == mode or not self._keeps_modes()

    def _holds_anything(self, place: bytes, found: Status) -> bool:
        return found.kind is Kind.FOLDER and bool(self._disk.names(place))

    def _refusal(self) -> str:
        names = [shown(path) for path in self._differing[:_MOST_NAMED]]
        while len(names) > 1 and sum(map(len, names)) > _MOST_NAMED_CHARACTERS:
            names.pop()
        more = len(self._differing) - len(names)
        paths = f"in {self._disk.folder}: {', '.join(names)}" + f" and {more:,} more" * bool(more)
        if self._existing is Existing.REPLACE:
            return (
                f"nothing was changed, since a whole folder would have to go {paths}. Give "
                "receive --existing mirror to remove it, or rename to keep both"
            )
        return (
            f"nothing was changed, since these differ {paths}. Give receive --existing replace "
            "to update them, mirror to also remove what was not sent, or rename to keep both"
        )


def _names_by_folder(manifest: Manifest) -> dict[bytes, set[bytes]]:
    names: dict[bytes, set[bytes]] = {b"": set()}
    for entry in manifest.entries:
        if folder := parent_of(entry.path):
            names.setdefault(folder, set()).add(name_of(entry.path))
        elif (name := safe_name(entry.path)) in names[b""]:
            raise WeircastError(f"two of the things sent would both be stored as {shown(name)}")
        else:
            names[b""].add(name)
    return names
