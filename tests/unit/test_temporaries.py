import pytest

from weircast.dataplane.bmv2.slots import share_slots
from weircast.dataplane.bmv2.temporaries import set_temporaries_aside
from weircast.errors import WeircastError


def program_with(fields, **more):
    kinds = {"red_work_t": [["sum", 8, False]], "other_t": [], "scalars_0": fields}
    return {
        "header_types": [{"name": name, "fields": its} for name, its in kinds.items()],
        "headers": [{"name": kind.split("_")[0], "header_type": kind} for kind in kinds],
        **more,
    }


def making_valid(header):
    return {"op": "add_header", "parameters": [{"type": "header", "value": header}]}


def step(op, *names):
    return {"op": op, "parameters": [{"value": list(name)} for name in names]}


def test_actions_share_only_the_fields_that_carry_nothing_between_them():
    def action(*steps):
        return {"primitives": [step(op, *(("t", name) for name in names)) for op, *names in steps]}

    program = {
        "actions": [
            action(("assign", "a"), ("assign", "b", "a"), ("assign", "handed", "b")),
            action(("register_read", "c"), ("assign", "wide", "c"), ("assign", "tested", "handed")),
            action(("assign", "sum", "sum")),
            action(("_jump_if_zero",), ("assign", "maybe"), ("count", "maybe")),
        ],
        "pipelines": [{"expression": {"value": ["t", "tested"]}}],
    }
    names = ["a", "b", "c", "wide", "handed", "tested", "sum", "maybe", "unused"]
    fields = share_slots(program, "t", [[name, 64 if name == "wide" else 8] for name in names])
    one, two, wide = "slot_8_1", "slot_8_2", "slot_64_1"
    assert [name for name, _ in fields] == ["handed", "tested", "sum", "maybe", one, two, wide]
    assert program["actions"][:2] == [
        action(("assign", one), ("assign", two, one), ("assign", "handed", two)),
        action(("register_read", one), ("assign", wide, one), ("assign", "tested", "handed")),
    ]


def test_every_mention_of_working_memory_moves_and_nothing_else_does():
    def actions(moved, *steps):
        names = *moved, ["scalars", "metadata_t.port"], ["other", "tmp"]
        return [{"primitives": [*steps, step("count", *names)]}]

    fields = [[name, 8, False] for name in ("tmp", "metadata_t.port")]
    moved, kept = [["scalars", "tmp"], ["red", "sum"]], making_valid("other")
    in_parser = {"op": "primitive", "parameters": [making_valid("red")]}
    program = program_with(fields, actions=actions(moved, kept, making_valid("red"), in_parser))
    set_temporaries_aside(program)
    assert program["actions"] == actions([["temporaries", ".".join(n)] for n in moved], kept)
    assert [kind["fields"] for kind in program["header_types"][2:]] == [
        fields[1:],
        [["scalars.tmp", 8, False], ["red.sum", 8, False]],
    ]
    headers = [(each["id"], each["name"]) for each in program["headers"]]
    assert headers == [(0, "other"), (1, "scalars"), (2, "temporaries")]
    assert program["headers"][-1]["metadata"] is False


@pytest.mark.parametrize(
    "use",
    [
        {"match_type": "exact", "target": ["red", "sum"]},
        {"type": "field", "value": ["red", "$valid$"]},
        {"op": "remove_header", "parameters": [{"type": "header", "value": "red"}]},
        {"op": "extract", "parameters": [{"type": "regular", "value": "red"}]},
        {"name": "deparser", "order": ["other", "red", "scalars"]},
    ],
)
def test_a_use_that_would_go_wrong_in_silence_is_refused(use):
    with pytest.raises(WeircastError, match="keeps red"):
        set_temporaries_aside(program_with([], pipelines=[use]))


@pytest.mark.parametrize("width", range(1, 10))
def test_both_headers_are_whole_bytes(width):
    fields = [["metadata_t.flag", 1, False], ["tmp", width, True], ["_padding_0", 3, False]]
    used = [["scalars", "tmp"], ["red", "sum"]]
    set_temporaries_aside(program := program_with(fields, actions=[], pipelines=used))
    for kind, bits in zip(program["header_types"][2:], (8, (width + 15) // 8 * 8), strict=True):
        assert sum(field[1] for field in kind["fields"]) == bits


def counted_by(steps, condition):
    """Runs an action as bmv2 does."""
    place, counted = 0, []
    while place < len(steps):
        op, parameters = steps[place]["op"], steps[place]["parameters"]
        place += 1
        if op == "_jump" or (op == "_jump_if_zero" and not condition):
            place = int(parameters[-1]["value"], 16)
        elif op == "count":
            counted.append(parameters[0]["value"][1])
    return counted


def test_jumps_follow_their_steps_when_others_are_removed():
    def jump(place, *condition):
        op = "_jump_if_zero" if condition else "_jump"
        return {"op": op, "parameters": [*condition, {"type": "hexstr", "value": f"0x{place:02x}"}]}

    def count(name):
        return step("count", ("other", name))

    gone, condition = making_valid("red"), {"type": "field", "value": ["other", "flag"]}
    steps = [gone] * 9 + [jump(13, condition), gone, count("then"), jump(16)]
    steps += [gone, count("else"), gone, count("after"), jump(20), count("never"), gone]
    expected = [["then", "after"], ["else", "after"]]
    assert [counted_by(steps, each) for each in (True, False)] == expected
    set_temporaries_aside(program_with([], actions=[{"primitives": steps}]))
    assert len(steps) == 7
    assert [counted_by(steps, each) for each in (True, False)] == expected
