"""All but its scenario and seed that a sweep's run depends on: the code, and files it reads."""

import ast
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from types import ModuleType

from weircast.runtime.cache import digest_of
from weircast.schemes.registry import entry_of, find_scheme
from weircast_testbed.results.provenance import source_digest
from weircast_testbed.scenario.model import Scenario


def makings_of(scenario: Scenario) -> str:
    """A digest. Ask before the run, since a file may be edited once it has been loaded."""
    schemes = {spec.scheme for spec in scenario.sessions}
    schemes |= {event.scheme for event in scenario.events if event.scheme}
    ways = (way for link in scenario.links for way in link.directions().values())
    traces = {Path(way.trace) for way in ways if way.trace}
    sent = [origin for spec in scenario.sessions if isinstance(origin := spec.file_origin, Path)]
    parts = [
        source_digest("sim", "analysis", "comparison"),
        *map(_scheme_digest, sorted(schemes)),
        *map(_file_digest, sorted(traces)),
        *(path.exists() and path.stat().st_size for path in sent),  # its bytes change no figure
    ]
    return digest_of(str(part).encode() for part in parts)


def _file_digest(path: Path) -> str:
    status = path.stat()
    return _content_digest(path, status.st_mtime_ns, status.st_size)


@cache
def _content_digest(path: Path, *status: int) -> str:
    return digest_of([path.read_bytes()])


@cache
def _scheme_digest(name: str) -> str | None:
    """None for a built-in scheme."""
    entry = entry_of(name)
    if entry.dist is None:
        return None
    find_scheme(name)
    installed = (
        Path(str(file.locate())) for file in entry.dist.files or () if file.suffix == ".py"
    )
    files = {*installed, *_own_imports(entry.module)}
    return digest_of(sorted(file.read_bytes() for file in files if file.is_file()))


def _own_imports(first: str) -> Iterator[Path]:
    """A module's file, and those of all that it imports which is not a library."""
    libraries = [sysconfig.get_path(each) for each in ("stdlib", "purelib", "platlib")]
    seen, unread = {first}, [first]
    while unread:
        module = sys.modules.get(name := unread.pop())
        if not module or not (file := getattr(module, "__file__", None)):
            continue
        package = name.partition(".")[0]
        is_library = package == "weircast" or any(map(Path(file).is_relative_to, libraries))
        if package == first.partition(".")[0] or not is_library:
            yield Path(file)
            unread += (new := set(_imported_by(module, Path(file))) - seen)
            seen |= new


def _imported_by(module: ModuleType, file: Path) -> Iterator[str]:
    yield module.__package__ or ""
    with suppress(OSError, SyntaxError, ValueError, ImportError):  # it need not be Python
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                origin = resolve_name("." * node.level + (node.module or ""), module.__package__)
                yield from (origin, *(f"{origin}.{alias.name}" for alias in node.names))
