"""Takes a compiled program's temporaries out of its metadata.

p4c gives every local variable, and every computed argument of a register call, a metadata field,
and bmv2 clears and copies all metadata for each packet and each replica. Two hundred such fields
would cost more than the rest of the program. It does neither for a header that is not valid.
"""

from collections.abc import Iterator
from typing import Any

_SCALARS, _SCRATCH = "scalars", "temporaries"


def set_temporaries_aside(program: dict[str, Any]) -> None:
    """Changes bmv2 JSON in place. Only the fields of `metadata_t` stay where they are."""
    headers, kinds = program["headers"], program["header_types"]
    kind = next(each["header_type"] for each in headers if each["name"] == _SCALARS)
    scalars = next(each for each in kinds if each["name"] == kind)
    fields = [field for field in scalars["fields"] if not field[0].startswith("_padding")]
    moved = [field for field in fields if not field[0].startswith("metadata_t.")]
    scalars["fields"] = _padded([field for field in fields if field not in moved])
    kinds.append({"name": _SCRATCH, "id": len(kinds), "fields": _padded(moved)})
    header = {"name": _SCRATCH, "id": len(headers), "header_type": _SCRATCH, "metadata": False}
    headers.append(header | {"pi_omit": True})
    names = {field[0] for field in moved}
    for mention in _mentions(program):
        if mention[1] in names:
            mention[0] = _SCRATCH


def _padded(fields: list[list[Any]]) -> list[list[Any]]:
    spare_bits = -sum(field[1] for field in fields) % 8
    return [*fields, ["_padding", spare_bits, False]] if spare_bits else fields


def _mentions(node: Any) -> Iterator[list[str]]:
    """Each reference to a scalar: a list of the header's name and the field's."""
    if isinstance(node, list) and len(node) == 2 and node[0] == _SCALARS:
        yield node
    elif isinstance(node, list | dict):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _mentions(child)
