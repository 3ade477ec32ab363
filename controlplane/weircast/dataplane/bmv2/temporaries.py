"""Lets a compiled program's actions share their temporaries.

p4c gives every computed argument of a register call a metadata field of its own, and bmv2 clears
and copies all metadata for each packet and each replica. Two hundred such fields would cost more
than the rest of the program.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

_SCALARS = "scalars"


def share_temporaries(program: dict[str, Any]) -> None:
    """Changes bmv2 JSON in place. Only a field that one action alone mentions is touched."""
    kind = next(each["header_type"] for each in program["headers"] if each["name"] == _SCALARS)
    fields = next(each["fields"] for each in program["header_types"] if each["name"] == kind)
    shapes = {name: tuple(shape) for name, *shape in fields if name.startswith("tmp")}
    everywhere = Counter(mention[1] for mention in _mentions(program))
    pools: dict[tuple[Any, ...], list[str]] = defaultdict(list)
    retired = set()
    for action in program["actions"]:
        mentions = list(_mentions(action))
        taken: Counter[tuple[Any, ...]] = Counter()
        renamed = {}
        for name, count in Counter(mention[1] for mention in mentions).items():
            if name in shapes and count == everywhere[name]:
                pool = pools[shapes[name]]
                if taken[shapes[name]] == len(pool):
                    pool.append(name)
                else:
                    retired.add(name)
                renamed[name] = pool[taken[shapes[name]]]
                taken[shapes[name]] += 1
        for mention in mentions:
            mention[1] = renamed.get(mention[1], mention[1])
    fields[:] = [field for field in fields if field[0] not in retired and field[0] != "_padding_0"]
    if spare_bits := -sum(field[1] for field in fields) % 8:
        fields.append(["_shared_padding", spare_bits, False])


def _mentions(node: Any) -> Iterator[list[str]]:
    """Each reference to a scalar: a list of the header's name and the field's."""
    if isinstance(node, list) and len(node) == 2 and node[0] == _SCALARS:
        yield node
    elif isinstance(node, list | dict):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _mentions(child)
