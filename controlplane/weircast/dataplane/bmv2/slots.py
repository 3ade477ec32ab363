"""Lets a compiled program's actions share the fields that hold their intermediate values.

bmv2 builds every field anew for each packet that deepens its queues, at about half a kilobyte each.
"""

from collections import Counter
from collections.abc import Iterator
from typing import Any

_WRITE_THEIR_FIRST = "assign", "register_read"


def share_slots(program: dict[str, Any], header: str, fields: list[list[Any]]) -> list[list[Any]]:
    """Changes bmv2 JSON in place, and returns the fields that `header` then needs."""
    shapes = {name: tuple(shape) for name, *shape in fields}
    rest = [part for key, part in program.items() if key != "actions"]
    lasting = {mention[1] for mention in _mentions(rest, header)}
    for action in program["actions"]:
        lasting |= _read_before_written(action["primitives"], header)
    needed = {name: shapes[name] for name in shapes if name in lasting}
    for action in program["actions"]:
        slots: dict[str, str] = {}
        taken: Counter[tuple[Any, ...]] = Counter()
        for mention in _mentions(action, header):
            if (name := mention[1]) not in lasting:
                if name not in slots:
                    taken[shape := shapes[name]] += 1
                    slots[name] = "slot_" + "_".join(map(str, (*shape, taken[shape])))
                    needed[slots[name]] = shape
                mention[1] = slots[name]
    return [[name, *shape] for name, shape in needed.items()]


def _read_before_written(steps: list[dict[str, Any]], header: str) -> set[str]:
    """The fields whose value may come from outside an action."""
    written, read = set[str](), set[str]()
    is_straight = not any("jump" in step["op"] for step in steps)
    for step in steps:
        outputs = int(is_straight and step["op"] in _WRITE_THEIR_FIRST)
        read |= {name for _, name in _mentions(step["parameters"][outputs:], header)} - written
        written |= {name for _, name in _mentions(step["parameters"][:outputs], header)}
    return read


def _mentions(node: Any, header: str) -> Iterator[list[str]]:
    if isinstance(node, list) and len(node) == 2 and node[0] == header:
        yield node
    elif isinstance(node, list | dict):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _mentions(child, header)
