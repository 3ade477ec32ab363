import pytest

from weircast.dataplane.bmv2.temporaries import set_temporaries_aside


def program_with(fields, **more):
    return {
        "header_types": [{"name": "other_t"}, {"name": "scalars_0", "fields": fields}],
        "headers": [
            {"name": "other", "header_type": "other_t"},
            {"name": "scalars", "header_type": "scalars_0"},
        ],
        **more,
    }


def test_every_mention_of_a_temporary_moves_and_nothing_else_does():
    def mentions(home):
        names = [home, "tmp"], [home, "local_0"], ["scalars", "metadata_t.port"], ["other", "tmp"]
        return {
            "actions": [{"primitives": [{"parameters": [{"value": list(n)} for n in names]}]}],
            "pipelines": [{"tables": [{"key": [{"target": list(n)} for n in names]}]}],
        }

    fields = [[name, 8, False] for name in ("tmp", "metadata_t.port", "local_0")]
    program = program_with(fields, **mentions("scalars"))
    set_temporaries_aside(program)
    assert {key: program[key] for key in ("actions", "pipelines")} == mentions("temporaries")
    assert [kind["fields"] for kind in program["header_types"][1:]] == [fields[1:2], fields[::2]]
    assert program["headers"][-1]["metadata"] is False


@pytest.mark.parametrize("width", range(1, 10))
def test_both_headers_are_whole_bytes(width):
    fields = [["metadata_t.flag", 1, False], ["tmp", width, True], ["_padding_0", 3, False]]
    set_temporaries_aside(program := program_with(fields))
    for kind, bits in zip(program["header_types"][1:], (8, (width + 7) // 8 * 8), strict=True):
        assert sum(field[1] for field in kind["fields"]) == bits
