"""Turns a plan into the steps that commit it."""

import stat
from collections.abc import Iterator, Mapping, Sequence

from weircast.errors import WeircastError
from weircast.files.disk import Disk, Status
from weircast.files.manifest import Kind, Manifest, parent_of, shown
from weircast.files.receiving.commit import Move, SetMode, Step
from weircast.files.receiving.existing import Plan
from weircast.files.receiving.staging import Staging

OPEN = 0o300
"""What its owner needs of a folder, to move it or to change what it holds."""


def with_mode(status: Status, mode: int) -> int:
    """A folder that passes on its group goes on doing so."""
    return mode | (status.mode & stat.S_ISGID if status.kind is Kind.FOLDER else 0)


def changed_folders(plan: Plan, removed: Mapping[bytes, Status]) -> dict[bytes, Status]:
    parents = {parent_of(place) for place in (*removed, *(plan.places[i] for i in plan.moves))}
    return {plan.places[i]: status for i, status in plan.kept.items() if plan.places[i] in parents}


def check_one_disk(disk: Disk, folders: Mapping[bytes, Status]) -> None:
    """Only there can a rename put things in place."""
    own = disk.status(b"")
    for place, status in folders.items():
        if own and status.device != own.device:
            raise WeircastError(
                f"cannot change {disk.folder / shown(place)}, since it is on another file system "
                f"than {disk.folder}: send what it holds, with that folder as --out"
            )


def steps_of(
    manifest: Manifest,
    plan: Plan,
    removed: Mapping[bytes, Status],
    staging: Staging,
    last_modes: Sequence[SetMode],
) -> Iterator[Step]:
    """`last_modes` are for entries whose modes must wait until they have been moved."""
    going = {**removed, **{plan.places[i]: old for i, old in plan.moves.items() if old}}
    folders = changed_folders(plan, removed)
    modes: dict[bytes, SetMode] = {}
    for place, status in {**folders, **going}.items():
        if status.kind is Kind.FOLDER and status.is_own and status.mode & OPEN != OPEN:
            yield SetMode(place, status.mode | OPEN, status.inode)
            modes[place] = SetMode(place, status.mode, status.inode)
    sent = {plan.places[index]: manifest.entries[index].path for index in plan.moves}
    for number, place in enumerate({**going, **sent}):
        staged = staging.path_of(sent[place]) if place in sent else b""
        if old := going.get(place):
            yield Move(place, staged, staging.aside(number), old.inode, old.mtime_ns)
        else:
            yield Move(place, staged, b"")
    for index, mode in plan.modes.items():
        place, status = plan.places[index], plan.kept[index]
        modes[place] = SetMode(place, with_mode(status, mode), status.inode)
    modes |= {each.place: each for each in last_modes}
    yield from sorted(modes.values(), reverse=True)  # a folder after what it holds
