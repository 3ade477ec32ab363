"""Keeps what is slow to make, until its inputs change."""

import fcntl
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

from weircast.runtime.folders import private_folder


def cache_folder() -> Path:
    # Root runs what is here, so it must not come from a folder that sudo's caller can write.
    if os.geteuid() == 0:
        return private_folder(Path("/var/cache/weircast"))
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return private_folder(home / "weircast")


def digest_of(inputs: Iterable[bytes]) -> str:
    return hashlib.sha256(b"\0".join(inputs)).hexdigest()[:16]


def cached_build(name: str, inputs: Iterable[bytes], build: Callable[[Path], object]) -> Path:
    """The folder that `build` filled for these inputs. It runs only when they change."""
    cache = cache_folder()
    folder = cache / f"{name}-{digest_of(inputs)}"
    if folder.exists():
        return folder
    with (cache / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():  # otherwise another run has just built it
            with tempfile.TemporaryDirectory(dir=cache) as scratch:
                unfinished = Path(scratch, name)
                unfinished.mkdir()
                build(unfinished)
                unfinished.rename(folder)
    return folder
