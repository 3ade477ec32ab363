from copy import deepcopy

import pytest
from hypothesis import given
from hypothesis import strategies as st

from weircast.dataplane.bmv2.temporaries import share_temporaries


def field(name, header="scalars"):
    return {"type": "field", "value": [header, name]}


def constant(number):
    return {"type": "hexstr", "value": hex(number)}


def operation(operator, left, right):
    return {"type": "expression", "value": {"op": operator, "left": left, "right": right}}


def assign(target, value):
    return {"op": "assign", "parameters": [target, value]}


def through(*names):
    """An action that writes all its temporaries before it reads any, so all are live at once."""
    writes = [assign(field(name), constant(number)) for number, name in enumerate(names, 1)]
    return writes + [assign(field(name, "out"), field(name)) for name in names]


def program_of(scalars, *actions, **more):
    """`scalars` gives each field's width, or its width and whether it is signed."""
    fields = [
        [name, *(shape if isinstance(shape, tuple) else (shape, False))]
        for name, shape in scalars.items()
    ]
    return {
        "header_types": [
            {"name": "other_t", "fields": [["tmp_0", 3, False]]},
            {"name": "scalars_0", "fields": fields},
        ],
        "headers": [
            {"name": "other", "header_type": "other_t"},
            {"name": "scalars", "header_type": "scalars_0"},
        ],
        "actions": [{"name": f"a{n}", "primitives": each} for n, each in enumerate(actions)],
        **more,
    }


def shared(program):
    program = deepcopy(program)
    share_temporaries(program)
    return program


def scalars_of(program):
    return {name: (width, signed) for name, width, signed in program["header_types"][1]["fields"]}


def written_by(program, action):
    targets = (each["parameters"][0]["value"] for each in program["actions"][action]["primitives"])
    return [name for header, name in targets if header == "scalars"]


def test_actions_share_the_temporaries_that_each_uses_alone():
    names = "tmp", "tmp_0", "tmp_1"
    after = shared(program_of(dict.fromkeys(names, 32), *map(through, names)))
    assert list(scalars_of(after)) == ["tmp"]
    for action, name in zip(after["actions"], names, strict=True):
        write, read = action["primitives"]
        assert write == assign(field("tmp"), constant(1))
        assert read == assign(field(name, "out"), field("tmp"))


def test_temporaries_of_one_action_never_merge():
    scalars = {f"tmp_{n}": 8 for n in range(6)}
    actions = through("tmp_0"), through("tmp_1", "tmp_2", "tmp_3"), through("tmp_4", "tmp_5")
    after = shared(program_of(scalars, *actions))
    assert [len(set(written_by(after, action))) for action in range(3)] == [1, 3, 2]
    assert set(scalars_of(after)) == set(written_by(after, 1))


@pytest.mark.parametrize("other", [(16, False), (8, True)], ids=["width", "signedness"])
def test_temporaries_of_different_shapes_never_merge(other):
    before = program_of({"tmp_0": (8, False), "tmp_1": other}, through("tmp_0"), through("tmp_1"))
    assert shared(before) == before


@pytest.mark.parametrize("owner", [0, 1], ids=["it comes first", "it comes later"])
@pytest.mark.parametrize(
    "elsewhere",
    [
        {"pipelines": [{"conditionals": [{"expression": operation("d2b", None, field("tmp_9"))}]}]},
        {"pipelines": [{"tables": [{"key": [{"target": ["scalars", "tmp_9"]}]}]}]},
        {"parsers": [{"parse_states": [{"transition_key": [field("tmp_9")]}]}]},
        {"calculations": [{"input": [field("tmp_9")]}]},
    ],
    ids=["conditional", "table key", "parser", "checksum"],
)
def test_a_temporary_that_is_read_outside_its_action_is_untouched(elsewhere, owner):
    actions = [through("tmp_0")]
    actions.insert(owner, through("tmp_9"))
    before = program_of({"tmp_0": 8, "tmp_9": 8}, *actions, **elsewhere)
    assert shared(before) == before


def test_a_temporary_that_two_actions_mention_is_untouched():
    writer = [assign(field("tmp_9"), constant(1))]
    reader = [assign(field("result", "out"), field("tmp_9"))]
    scalars = {"tmp_0": 8, "tmp_1": 8, "tmp_9": 8}
    after = shared(program_of(scalars, through("tmp_0"), writer, through("tmp_1"), reader))
    assert [after["actions"][n]["primitives"] for n in (1, 3)] == [writer, reader]
    assert written_by(after, 0) == written_by(after, 2) == ["tmp_0"]
    assert list(scalars_of(after)) == ["tmp_0", "tmp_9"]


def test_the_programs_own_fields_are_untouched():
    in_a_header = [assign(field("tmp_1", "other"), constant(1))]
    scalars = {"tmp_0": 8, "tmp_1": 8, "metadata.port": 8}
    actions = through("tmp_0"), through("metadata.port"), in_a_header
    before = program_of(scalars, *actions)
    assert shared(before) == before


@pytest.mark.parametrize("width", range(1, 18))
def test_the_header_stays_a_whole_number_of_bytes(width):
    scalars = {"flag": 1, "tmp_0": width, "tmp_1": width, "_padding_0": -(1 + 2 * width) % 8}
    after = scalars_of(shared(program_of(scalars, through("tmp_0"), through("tmp_1"))))
    widths = [bits for bits, _ in after.values()]
    assert sum(widths) == (1 + width + 7) // 8 * 8
    assert all(widths)


OPERATORS = {"+": int.__add__, "-": int.__sub__, "*": int.__mul__, "^": int.__xor__}
SHAPES = st.sampled_from([(3, False), (8, False), (8, True), (32, False)])


def expressions(names):
    leaves = st.integers(1, 1000).map(constant) | st.sampled_from(names).map(field)
    return leaves | st.builds(operation, st.sampled_from(list(OPERATORS)), leaves, leaves)


@st.composite
def programs(draw):
    """As in p4c's output, an action writes a temporary of its own before it reads it."""
    lasting = ["metadata.total", "tmp_lasting"]
    scalars, actions = {name: draw(SHAPES) for name in lasting}, []
    for _ in range(draw(st.integers(2, 4))):
        readable, primitives = list(lasting), []
        for _ in range(draw(st.integers(1, 4))):
            name = f"tmp_{len(scalars)}"
            scalars[name] = draw(SHAPES)
            primitives.append(assign(field(name), draw(expressions(readable))))
            readable.append(name)
        if draw(st.booleans()):
            target = field(draw(st.sampled_from(lasting)))
            primitives.append(assign(target, draw(expressions(readable))))
        actions.append(primitives + [assign(field(name, "out"), field(name)) for name in readable])
    return program_of(scalars, *actions)


def outputs_of(program, order):
    """Runs the actions on one packet, as bmv2 would. A field that is not declared raises."""
    shapes = scalars_of(program)
    values, outputs = dict.fromkeys(shapes, 0), []

    def evaluate(node):
        kind, value = node["type"], node["value"]
        if kind == "expression":
            return OPERATORS[value["op"]](evaluate(value["left"]), evaluate(value["right"]))
        return int(value, 16) if kind == "hexstr" else values[value[1]]

    for index in order:
        for primitive in program["actions"][index]["primitives"]:
            target, source = primitive["parameters"]
            (header, name), number = target["value"], evaluate(source)
            if header == "scalars":
                width, signed = shapes[name]
                least = -(2 ** (width - 1)) if signed else 0
                values[name] = (number - least) % 2**width + least
            else:
                outputs.append((name, number))
    return outputs


@given(programs(), st.data())
def test_sharing_changes_no_output(program, data):
    indexes = range(len(program["actions"]))
    order = [*indexes, *data.draw(st.lists(st.sampled_from(indexes), max_size=4))]
    after = shared(program)
    assert outputs_of(after, order) == outputs_of(program, order)
    assert sum(width for width, _ in scalars_of(after).values()) % 8 == 0
