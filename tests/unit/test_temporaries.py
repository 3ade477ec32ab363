import pytest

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


def test_every_mention_of_working_memory_moves_and_nothing_else_does():
    def actions(moved, *steps):
        names = *moved, ["scalars", "metadata_t.port"], ["other", "tmp"]
        return [{"primitives": [*steps, {"parameters": [{"value": list(n)} for n in names]}]}]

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
    set_temporaries_aside(program := program_with(fields))
    for kind, bits in zip(program["header_types"][2:], (8, (width + 15) // 8 * 8), strict=True):
        assert sum(field[1] for field in kind["fields"]) == bits
