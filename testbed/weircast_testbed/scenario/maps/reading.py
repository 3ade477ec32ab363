"""Opens a map file, and tells its encoding and format from its content."""

import re
import stat
from collections.abc import Callable
from pathlib import Path

from weircast.config.documents import MAX_FILE_BYTES, read_text
from weircast.errors import InputError
from weircast_testbed.scenario.maps.gml import parse_gml
from weircast_testbed.scenario.maps.graph import Graph, MapError
from weircast_testbed.scenario.maps.graphml import parse_graphml

_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}?encoding\s*=\s*["'](?!utf)([\w.-]{1,40})""", re.I)
_OTHER_FORMATS = {
    b"\x1f\x8b": "is compressed; unpack it with gunzip",
    b"PK\x03\x04": "is a zip archive; unpack it",
    b"?SNDlib": "is in SNDlib's native format; use the network's GML file",
}


def read_graph(path: Path, notify: Callable[[str], None]) -> Graph:
    """Raises InputError about the file as a whole, and MapError about one line."""
    text = re.sub(r"\r\n?", "\n", _decoded(_content(path), path, notify))
    # XML allows nothing before its declaration, but pasted text often has a blank line there.
    text = re.sub(r"\A(\s+)(<\?xml[^>]*>)", r"\2\1", text)
    graph = parse_graphml(text) if text.lstrip().startswith("<") else parse_gml(text)
    graph.check_ends()
    return graph


def _content(path: Path) -> bytes:
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"{path}: not a regular file")
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES // 10**6} MB")
    for start, problem in _OTHER_FORMATS.items():
        if raw.startswith(start):
            raise InputError(f"{path}: {problem}")
    return raw


def _decoded(raw: bytes, path: Path, notify: Callable[[str], None]) -> str:
    if declared := _DECLARED.match(raw):
        encoding = declared[1].decode()
        try:
            return raw.decode(encoding).encode().decode()  # some codecs let half a pair through
        except (LookupError, ValueError):
            raise MapError(1, f"cannot be read as {encoding}; save it as UTF-8") from None
    try:
        return read_text(path, MAX_FILE_BYTES)
    except InputError:
        if 0 in raw:
            raise
    # GML's own encoding is Latin-1, which this one extends.
    notify("is not UTF-8, so it was read as Windows-1252")
    return raw.decode("cp1252", "replace").rstrip("\x1a")
