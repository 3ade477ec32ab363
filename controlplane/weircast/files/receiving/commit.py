"""Puts what has been staged in its place: all of it, or none.

A failure undoes the steps so far. If the process or the machine dies among them, their journal is
left, and the next receiver in that folder takes the rest. So each step can be taken twice.
"""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from weircast.errors import WeircastError
from weircast.files.disk import Disk, Status
from weircast.files.manifest import Kind, parent_of, shown

_Undo = list[Callable[[], None]]


class Move(NamedTuple):
    place: bytes
    staged: bytes
    """What goes there, if anything does."""
    aside: bytes
    """Where what is there goes, if anything is."""
    inode: int = 0
    mtime_ns: int = 0
    """Of what is there. Anything else is its user's, and stays."""


class SetMode(NamedTuple):
    place: bytes
    mode: int
    inode: int


Step = Move | SetMode


def commit(disk: Disk, steps: Sequence[Step], journal: bytes, complete: Callable[[], None]) -> None:
    """What the steps move must be synced already, and `complete` must sync what they change."""
    if len(steps) > 1 or any(isinstance(step, Move) and step.aside for step in steps):
        text = json.dumps(steps, default=lambda path: path.decode("latin-1"))
        try:
            disk.write(journal, 0, text.encode(), is_new=True)
            disk.sync([journal, parent_of(journal), b""])
        except OSError:
            _forget(disk, journal)
            raise
    undo: _Undo = []
    place = b""
    try:
        for step in steps:
            place = step.place
            _take(disk, step, undo)
        place = b""
        complete()
    except OSError as error:
        _undo(disk, undo, journal)
        raise WeircastError(
            f"cannot store {disk.folder / shown(place)}: {error.strerror}"
        ) from None
    _forget(disk, journal)


def finish(disk: Disk, journal: bytes) -> None:
    """A journal that is not whole was never acted on."""
    if not (status := disk.status(journal)):
        return
    try:
        rows = json.loads(disk.read(journal, 0, status.size))
    except ValueError:
        rows = []
    for row in rows:
        fields: list[Any] = [
            each.encode("latin-1") if isinstance(each, str) else each for each in row
        ]
        with suppress(FileExistsError, FileNotFoundError, NotADirectoryError):  # the user's doing
            _take(disk, Move(*fields) if len(row) == len(Move._fields) else SetMode(*fields), [])
    disk.sync(None)
    _forget(disk, journal)


def _undo(disk: Disk, undo: _Undo, journal: bytes) -> None:
    """If this fails too, the journal stays."""
    for action in reversed(undo):
        action()
    disk.sync(None)
    _forget(disk, journal)


def _forget(disk: Disk, journal: bytes) -> None:
    if disk.status(journal):
        disk.remove(journal, Kind.FILE)
        disk.sync([parent_of(journal)])


def _take(disk: Disk, step: Step, undo: _Undo) -> None:
    there = disk.status(step.place)
    if isinstance(step, SetMode):
        if there and there.inode == step.inode:
            disk.set_mode(step.place, step.mode)
            undo.append(partial(disk.set_mode, step.place, there.mode))
        return
    staged = disk.status(step.staged) if step.staged else None
    if step.staged and not staged:
        return
    if there:
        if not step.aside or (there.inode, there.mtime_ns) != (step.inode, step.mtime_ns):
            raise FileExistsError(0, "something else has just changed it")
        _put_aside(disk, step, there, staged)
        undo.append(partial(disk.rename, step.aside, step.place))
    if staged:
        disk.rename(step.staged, step.place)
        undo.append(partial(disk.rename, step.place, step.staged))


def _put_aside(disk: Disk, move: Move, there: Status, staged: Status | None) -> None:
    """A file keeps its name meanwhile, where links can be made, so no reader finds it missing."""
    if staged and Kind.FOLDER not in (there.kind, staged.kind):
        with suppress(OSError):
            if not disk.status(move.aside):
                disk.hard_link(move.place, move.aside)
            return
    disk.rename(move.place, move.aside)
