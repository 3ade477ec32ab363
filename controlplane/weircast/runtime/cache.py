"""Keeps what is slow to make, until its inputs change."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

from weircast.runtime.folders import private_folder


def cached_build(name: str, inputs: Iterable[bytes], build: Callable[[Path], object]) -> Path:
    """The folder that `build` filled for these inputs. It runs only when they change."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    # Root runs what is here, so it must not come from a folder that sudo's caller can write.
    cache = Path("/var/cache/weircast") if os.geteuid() == 0 else home / "weircast"
    digest = hashlib.sha256(b"\0".join(inputs)).hexdigest()[:16]
    folder = private_folder(cache) / f"{name}-{digest}"
    if not folder.exists():
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            unfinished = Path(scratch, name)
            unfinished.mkdir()
            build(unfinished)
            try:
                unfinished.rename(folder)
            except OSError:
                if not folder.exists():  # otherwise another run has just built it
                    raise
    return folder
