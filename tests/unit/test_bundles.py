import io
import os
import tarfile
from pathlib import Path

import pytest

from tests.support import describe_tree, make_tree
from weircast.errors import InputError, WeircastError
from weircast.transfer import disk, packing, unpacking


@pytest.fixture
def out(tmp_path):
    (tmp_path / "out").mkdir()
    return tmp_path / "out"


def carry(paths, out, may_hide=True):
    warnings = []
    with disk.nameless_file(out) as archive:
        packing.pack(paths, archive, warnings.append)
        return unpacking.unpack(archive.fileno(), out, may_hide, warnings.append), warnings


def entry(name, kind=tarfile.REGTYPE, **fields):
    info = tarfile.TarInfo(name)
    info.type = kind
    for key, value in fields.items():
        setattr(info, key, value)
    return info


def unpack_forged(entries, out):
    data = io.BytesIO()
    for info in entries:
        data.write(info.tobuf(tarfile.PAX_FORMAT))
    with disk.nameless_file(out) as archive:
        archive.write(data.getvalue() + bytes(1024))
        return unpacking.unpack(archive.fileno(), out, True, len)


def test_a_folder_arrives_whole_and_is_not_stored_twice(tmp_path, out):
    tree = make_tree(tmp_path / "tree")
    unpacked, warnings = carry([tree], out)
    assert (unpacked.tops, unpacked.were_there, warnings) == ([out / "tree"], 0, [])
    assert describe_tree(out / "tree") == describe_tree(tree)
    again, warnings = carry([tree], out)
    assert (again.stored, again.were_there, warnings) == (0, unpacked.stored, [])
    assert describe_tree(out / "tree") == describe_tree(tree)


def test_what_is_there_is_neither_overwritten_nor_followed(tmp_path, out):
    tree, elsewhere = make_tree(tmp_path / "tree"), tmp_path / "elsewhere"
    elsewhere.mkdir()
    (out / "tree").mkdir(mode=0o750)
    (out / "tree/run.sh").write_text("mine")
    (out / "tree/deep").symlink_to(elsewhere)
    (out / "tree/.hidden").symlink_to(elsewhere / "new")
    _, warnings = carry([tree], out)
    assert (out / "tree/run.sh").read_text() == "mine" and not any(elsewhere.iterdir())
    assert (out / "tree").stat().st_mode & 0o777 == 0o750
    assert describe_tree(out / "tree/deep-2") == describe_tree(tree / "deep")
    assert [Path(text.split()[-1]).name for text in warnings] == [
        ".hidden-2",
        "deep-2",
        "outside",  # a link into `deep`, which now leads elsewhere
        "run-2.sh",
    ]


@pytest.mark.parametrize(("may_hide", "names"), [(True, [".env", "rf"]), (False, ["env", "rf"])])
def test_names_directly_in_the_folder_are_made_safe(tmp_path, out, may_hide, names):
    for name in (".env", "-rf"):
        (tmp_path / name).write_text(name)
    _, warnings = carry([tmp_path / ".env", tmp_path / "-rf"], out, may_hide)
    assert sorted(path.name for path in out.iterdir()) == names
    assert len(warnings) == 2 - may_hide


def test_the_sender_says_what_it_leaves_out(tmp_path, out):
    (tree := tmp_path / "tree").mkdir()
    os.mkfifo(tree / "pipe")
    (tree / "absolute").symlink_to(tmp_path)
    (tree / "up").symlink_to("../out")
    _, warnings = carry([tree], out)
    assert len(warnings) == 3 and not any((out / "tree").iterdir())
    with pytest.raises(InputError, match="two things named tree"):
        carry([tree, out / "tree"], out)


FOLDER = entry("a", tarfile.DIRTYPE)


@pytest.mark.parametrize(
    "entries",
    [
        [entry("../escape")],
        [entry("/escape")],
        [FOLDER, entry("a/../../escape")],
        [entry("a/b")],
        [entry("link", tarfile.SYMTYPE, linkname="..")],
        [FOLDER, entry("a/link", tarfile.SYMTYPE, linkname="/")],
        [FOLDER, entry("a/link", tarfile.SYMTYPE, linkname="here/../..")],
        [FOLDER, entry("a/link", tarfile.SYMTYPE, linkname="."), entry("a/link/through")],
        [FOLDER, entry("a/hard", tarfile.LNKTYPE, linkname="../escape")],
        [FOLDER, entry("a/device", tarfile.CHRTYPE)],
        [entry("large", size=10**12)],
        [entry("sparse", pax_headers={"GNU.sparse.map": "0,0", "GNU.sparse.size": "999999999"})],
        [entry("header", pax_headers={"comment": "x" * 100_000})],
        [entry("time", pax_headers={"mtime": "nan"})],
        [entry("/".join("a" * n), tarfile.DIRTYPE) for n in range(1, 103)],
    ],
)
def test_a_forged_bundle_is_refused_before_anything_is_stored(tmp_path, out, entries):
    with pytest.raises(WeircastError, match="refused the bundle"):
        unpack_forged([entry("harmless"), *entries], out)
    assert list(tmp_path.rglob("*")) == [out]


def test_no_set_id_bit_is_kept(out):
    unpack_forged([entry("a", tarfile.DIRTYPE, mode=0o3755), entry("a/su", mode=0o6755)], out)
    assert [(out / name).stat().st_mode & 0o7777 for name in ("a", "a/su")] == [0o755] * 2


def test_the_count_is_limited_at_both_ends(tmp_path, out, monkeypatch):
    tree = make_tree(tmp_path / "tree")
    monkeypatch.setattr(unpacking, "MAX_ENTRIES", 3)
    with pytest.raises(WeircastError, match="more than 3 entries"):
        carry([tree], out)
    monkeypatch.setattr(packing, "MAX_ENTRIES", 3)
    with pytest.raises(InputError, match="more than 3 files"):
        carry([tree], out)
