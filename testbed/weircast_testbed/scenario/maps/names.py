"""A name of its own for each of a map's nodes."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence

from weircast.config.fields import MAX_NAME_CHARACTERS
from weircast_testbed.scenario.maps.graph import Graph, Item

_LONGEST_LABEL = MAX_NAME_CHARACTERS - 10
"""Leaves room for a number."""
_MOST_LISTED = 8


def switch_names(graph: Graph, notify: Callable[[str], None]) -> dict[str, str]:
    """By id. The first node with a label keeps it, and later ones are numbered."""
    labels = {key: label for key, node in graph.nodes.items() if (label := _label(node))}
    unlabelled = [key for key in graph.nodes if key not in labels]
    wanted = labels | {key: _tidy(key) or "node" for key in unlabelled}
    reserved, uses = set(wanted.values()), Counter[str]()
    names = {}
    for key, label in wanted.items():
        uses[label] += 1
        while uses[label] > 1 and f"{label}-{uses[label]}" in reserved:
            uses[label] += 1
        names[key] = label if uses[label] == 1 else f"{label}-{uses[label]}"
    for what, keys in {
        "numbered repeated labels": [key for key in labels if names[key] != labels[key]],
        "named nodes with no label by their id": unlabelled,
        "shortened labels": [k for k, label in labels.items() if len(label) == _LONGEST_LABEL],
        "has labels that are cut short": [k for k, label in labels.items() if "..." in label],
    }.items():
        if keys:
            notify(f"{what}: {listed([names[key] for key in keys])}")
    return names


def listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_LISTED
    return ", ".join(map(repr, names[:_MOST_LISTED])) + (f" and {more:,} more" if more > 0 else "")


def _label(node: Item) -> str:
    label = _tidy(node.text("label") or node.text("name"))
    return "" if label == "None" else label  # the Zoo's word for no label


def _tidy(text: str) -> str:
    """As a user would type it: one space between words, and nothing invisible."""
    visible = "".join(filter(str.isprintable, " ".join(text.split())[: 2 * _LONGEST_LABEL]))
    return unicodedata.normalize("NFC", visible)[:_LONGEST_LABEL].strip()
