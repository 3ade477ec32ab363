from contextlib import suppress

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from weircast.config.documents import MAX_FILE_BYTES, parse_document, read_document
from weircast.config.dumping import dump_document
from weircast.errors import FieldError, InputError, unknown

ALIAS_BOMB = "a0: &a0 [x]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]\n" for n in range(9)
)
ALIAS_TOWER = "a0: &a0 []\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(900))


def content(text):
    return parse_document(text, "f").content


def test_every_scalar_stays_text():
    assert content("[no, 010, 1e3, null, 2001-01-01]") == ["no", "010", "1e3", "null", "2001-01-01"]


def test_json_may_have_tabs_and_escaped_pairs():
    assert content('{\n\t"a":"\\ud83d\\ude00",\n\t"b":[1]}') == {"a": "😀", "b": ["1"]}


def test_own_keys_and_earlier_parents_win_a_merge():
    merged = content("- &a {x: 1, y: 1}\n- &b {y: 2, z: 2}\n- {<<: [*a, *b], x: 3}\n- {<<: *b}")
    assert merged[2:] == [{"x": "3", "y": "1", "z": "2"}, {"y": "2", "z": "2"}]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3", "f:3: the key 'a' is repeated; it is also on line 1"),
        ("é: 1\n'e\u0301 ': 2", "f:2: the key 'é' is repeated"),
        ("\na: {rate: 1,5Mbit}", "f:2: '1,5Mbit' is ambiguous"),
        ("a:\n\tb: 1", "f:2: .*indent with spaces"),
        ("a: 1\nb:\xa02\nc: 3", "no-break spaces"),
        ("a: 1\nb: \x07", "f:2: holds a control character"),
        ("a: 1\n---\nb: 2", "f:3: a second document"),
        ("a: !include other.yaml", "f:1: tags are not supported"),
        ("a: &a [*a]", "f:1: the alias .a has no anchor"),
        ("# nothing\n---\n", "f:1: the file is empty"),
        pytest.param("[" * 100_000, "f:1: nested deeper than the limit of 16", id="deep"),
        pytest.param(ALIAS_TOWER, "f:17: nested deeper than the limit of 16", id="tower"),
        pytest.param(ALIAS_BOMB, "f:7: more than the limit of 500,000 values", id="bomb"),
        pytest.param("a: " + "9" * 10_001, "f:1: longer than the limit of 10,000", id="long"),
    ],
)
def test_refusals_have_the_line_and_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        content(text)


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        ("a: 1\nb: café".encode("cp1252"), "f.yaml:2: not UTF-8"),
        ("a: Ċ\nb: c".encode("utf-16")[:-1], "f.yaml:2: not UTF-8"),
        pytest.param(b"#" * (MAX_FILE_BYTES + 1), "larger than the limit of 4 MB", id="large"),
    ],
)
def test_files_that_cannot_be_read(tmp_path, raw, message):
    (tmp_path / "f.yaml").write_bytes(raw)
    with pytest.raises(InputError, match=message):
        read_document(tmp_path / "f.yaml")


@given(st.lists(st.sampled_from([*"{}[],:-?#'\"\n \t1a", ": ", "&a ", "*a", "<<: ", "!", "---"])))
def test_any_text_is_read_or_refused(pieces):
    with suppress(InputError):
        assert isinstance(content("".join(pieces)), str | list | dict)


TRICKY = [
    "",
    "no",
    "010",
    "1e3",
    "~",
    "a: b",
    " a",
    "#a",
    "a\nb",
    "<<",
    "=",
    "受信者",
    "2001-01-01",
]
SCALARS = st.sampled_from([*TRICKY, "a", True, 1, 1.0, 1e-7, None])
VALUES = st.recursive(
    SCALARS,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(TRICKY), inner, max_size=3)
    ),
    max_leaves=8,
)


@given(VALUES)
def test_what_is_written_reads_back_in_any_yaml_reader(value):
    assert repr(yaml.safe_load(dump_document({"key": value}))) == repr({"key": value})


def test_the_nearest_name_is_found_among_thousands():
    names = [f"receiver-{number}" for number in range(5000)]
    assert unknown("host", "Reciever-4321", names).endswith("the nearest is 'receiver-4321'")


def test_a_message_is_one_short_printable_line():
    message = str(FieldError(("\x1b[2J\n",), f"{'x' * 5000!r} is wrong"))
    assert message.isprintable()
    assert len(message) < 600
    assert message.endswith("is wrong")
