"""Reads GML. NetworkX refuses the Zoo's parallel edges, and any letter beyond ASCII."""

import html
import re
from collections.abc import Iterator
from typing import NamedTuple

from weircast_testbed.scenario.maps.graph import Graph, Item, MapError, check_depth

_TOKEN = re.compile(r'#.*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
_KEY = re.compile(r"[^\W\d][\w.-]{0,200}")
_ENTITY = re.compile(r"&#?\w{1,32};")
"""With its semicolon, since labels also hold bare ampersands."""

_Tokens = Iterator[tuple[int, str]]


class _Entry(NamedTuple):
    line: int
    key: str
    value: "str | list[_Entry]"


def parse_gml(text: str) -> Graph:
    graphs = [
        (line, value)
        for line, key, value in _entries(_tokens(text))
        if key == "graph" and isinstance(value, list)
    ]
    if graphs[1:]:
        raise MapError(graphs[1][0], "a second graph starts here; one is allowed")
    graph = Graph()
    for line, key, value in graphs[0][1] if graphs else ():
        if key == "directed":
            graph.directed = value == "1"
        elif key in ("node", "edge") and isinstance(value, list):
            add = graph.add_node if key == "node" else graph.add_edge
            add(Item(line, dict(_flattened(value))))
    return graph


def _flattened(entries: list[_Entry], prefix: str = "") -> Iterator[tuple[str, str]]:
    for _, key, value in entries:
        if isinstance(value, str):
            yield prefix + key, value
        elif not prefix:
            yield from _flattened(value, f"{key}.")


def _entries(tokens: _Tokens, depth: int = 0, opened_on: int = 0) -> list[_Entry]:
    check_depth(depth, opened_on)
    entries: list[_Entry] = []
    for line, key in tokens:
        if key == "]" and depth:
            return entries
        if not _KEY.fullmatch(key):
            raise MapError(line, f"not valid GML: expected a key, and found {key[:40]!r}")
        _, token = next(tokens, (line, "]"))
        if token == "]":
            raise MapError(line, f"not valid GML: {key!r} has no value")
        value = _entries(tokens, depth + 1, line) if token == "[" else _unquoted(token)
        entries.append(_Entry(line, key.lower(), value))
    if depth:
        raise MapError(opened_on, "not valid GML: this [ is never closed")
    return entries


def _unquoted(token: str) -> str:
    return _ENTITY.sub(lambda entity: html.unescape(entity[0]), token.strip('"'))


def _tokens(text: str) -> _Tokens:
    line, position = 1, 0
    for match in _TOKEN.finditer(text):
        line += text.count("\n", position, match.start())
        position, token = match.start(), match[0]
        if token[0] == '"' and token.count('"') == 1:
            raise MapError(line, "not valid GML: a quotation mark is never closed")
        if token[0] != "#":
            yield line, token
