"""Turns what a user named, be it a file, a stream or several paths, into one file to send."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

from weircast.errors import InputError
from weircast.transfer import disk, packing
from weircast.transfer.formats import BUNDLE
from weircast.transfer.original import open_to_send

_STANDARD_INPUT = 0
_MOST_NAME_BYTES = 200


class Parcel(NamedTuple):
    file: BinaryIO
    name: str
    status: os.stat_result | None = None
    """Has the mode and time that copies get."""


@contextmanager
def open_parcel(names: Sequence[str], warn: Callable[[str], None]) -> Iterator[Parcel]:
    if "" in names:
        raise InputError("a PATH is empty")
    if "-" in names and len(names) > 1:
        raise InputError("- must be the only PATH, since it sends standard input")
    paths = [Path(name) for name in names]
    if "-" not in names and len(paths) == 1 and not paths[0].is_dir():
        with open_to_send(paths[0]) as file:
            yield Parcel(file, paths[0].name, os.fstat(file.fileno()))
        return
    with disk.nameless_file(disk.scratch_folder()) as file:
        if "-" in names:
            packing.spool(_STANDARD_INPUT, file)
            yield Parcel(file, "stdin")
        else:
            packing.pack(paths, file, warn)
            stem = os.fsencode(packing.name_of(paths[0])) if len(paths) == 1 else b"files"
            yield Parcel(file, os.fsdecode(BUNDLE + stem[:_MOST_NAME_BYTES] + b".tar"))
