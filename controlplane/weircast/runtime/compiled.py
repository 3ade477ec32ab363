"""Imports the busiest modules as they were compiled at installation, while that is up to date.

The Python source is the only implementation, and runs whenever the compiled form cannot.
"""

import hashlib
import json
import os
import sys
from collections.abc import Iterable
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec
from importlib.util import find_spec, spec_from_file_location
from pathlib import Path

FOLDER = Path(__file__).parents[1] / "_compiled"
SUFFIX = EXTENSION_SUFFIXES[0]
MANIFEST = FOLDER / f"manifest{SUFFIX}.json"
"""The `sources` that the modules were compiled from, and their `digest`."""
SWITCH = "WEIRCAST_INTERPRETED"


def digest_of(sources: Iterable[Path]) -> str:
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in sources)).hexdigest()


@cache
def why_interpreted() -> str | None:
    """None if the compiled modules are in use. They call each other, so it is all or none."""
    if os.environ.get(SWITCH):
        return f"{SWITCH} is set"
    if not MANIFEST.exists():
        return "nothing was compiled: install again with a C compiler and Python's headers"
    manifest = json.loads(MANIFEST.read_text())
    try:
        if digest_of(map(_locate, manifest["sources"])) == manifest["digest"]:
            return None
    except FileNotFoundError:
        pass
    return "the sources have changed since they were compiled: install again"


def _locate(source: str) -> Path:
    package, _, rest = source.partition("/")
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        raise FileNotFoundError(package)
    return Path(spec.origin).parent / rest


class _Finder:
    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        file = FOLDER / f"{name}{SUFFIX}"
        is_compiled = name.startswith("weircast") and file.exists() and not why_interpreted()
        return spec_from_file_location(name, file) if is_compiled else None


def prefer_compiled() -> None:
    sys.meta_path.insert(0, _Finder)
