"""Moves a compiled program's working memory to where it costs bmv2 least.

p4c gives every local variable, and every computed argument of a register call, a metadata field.
For each packet and each replica, bmv2 clears and copies all metadata, and resets every header. So
those fields, and the headers whose types end in `_work_t`, go in one header that is never valid.
"""

from typing import Any

from weircast.dataplane.bmv2.slots import share_slots
from weircast.errors import WeircastError

_SCALARS, _SCRATCH, _WORK = "scalars", "temporaries", "_work_t"


def set_temporaries_aside(program: dict[str, Any]) -> None:
    """Changes bmv2 JSON in place. Of the scalars, only the fields of `metadata_t` stay."""
    kinds = {each["name"]: each for each in program["header_types"]}
    kind_of = {each["name"]: kinds[each["header_type"]] for each in program["headers"]}
    work = {name for name, kind in kind_of.items() if kind["name"].endswith(_WORK)}
    scalars = [f for f in kind_of[_SCALARS]["fields"] if not f[0].startswith("_padding")]
    kind_of[_SCALARS]["fields"] = _padded([f for f in scalars if f[0].startswith("metadata_t.")])
    moved = {(_SCALARS, f[0]): f[1:] for f in scalars if not f[0].startswith("metadata_t.")}
    moved |= {(name, f[0]): f[1:] for name in sorted(work) for f in kind_of[name]["fields"]}
    headers = [each for each in program.pop("headers") if each["name"] not in work]
    _redirect(program, set(moved), work)
    fields = [[".".join(name), *shape] for name, shape in moved.items()]
    fields = _padded(share_slots(program, _SCRATCH, fields))
    program["header_types"].append({"name": _SCRATCH, "id": len(kinds), "fields": fields})
    headers.append({"name": _SCRATCH, "header_type": _SCRATCH, "metadata": False, "pi_omit": True})
    program["headers"] = [each | {"id": number} for number, each in enumerate(headers)]


def _padded(fields: list[list[Any]]) -> list[list[Any]]:
    spare_bits = -sum(field[1] for field in fields) % 8
    return [*fields, ["_padding", spare_bits, False]] if spare_bits else fields


def _redirect(node: Any, moved: set[tuple[str, str]], work: set[str]) -> None:
    """A field is mentioned as a list of its header's name and its own."""
    if isinstance(node, dict):
        is_whole_header = node.get("type") in ("header", "regular")
        if used := work.intersection([node["value"]] if is_whole_header else node.get("order", ())):
            raise _misuse(used.pop())
        if "match_type" in node and tuple(node.get("target", ())) in moved:
            raise _misuse(".".join(node["target"]))  # bmv2 would read it as zero
        for child in node.values():
            _redirect(child, moved, work)
    elif isinstance(node, list) and len(node) == 2 and all(isinstance(n, str) for n in node):
        if tuple(node) in moved:
            node[:] = _SCRATCH, ".".join(node)
        elif node[0] in work and node[1] == "$valid$":
            raise _misuse(node[0])
    elif isinstance(node, list):
        _remove_steps(node, [_makes_valid(each, work) for each in node])
        for child in node:
            _redirect(child, moved, work)


def _remove_steps(steps: list[Any], is_removed: list[bool]) -> None:
    """An `if` within an action is a jump, whose last parameter is the place of a step."""
    if not any(is_removed):
        return
    for step in steps:
        if step["op"] in ("_jump", "_jump_if_zero"):
            target = step["parameters"][-1]
            place = int(target["value"], 16)
            target["value"] = hex(place - sum(is_removed[:place]))
    steps[:] = (step for step, removed in zip(steps, is_removed, strict=True) if not removed)


def _makes_valid(step: Any, work: set[str]) -> bool:
    if not isinstance(step, dict) or step.get("op") not in ("primitive", "add_header"):
        return False
    first = step["parameters"][0]
    return _makes_valid(first, work) if step["op"] == "primitive" else first["value"] in work


def _misuse(name: str) -> WeircastError:
    return WeircastError(
        f"the P4 program keeps {name} in working memory (a local, or a header of a {_WORK} type), "
        "which cannot be a table's key, be parsed or emitted, or have its validity tested"
    )
