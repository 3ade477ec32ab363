"""What is read at a sender, and what a receiver makes of it, on real folders."""

import errno
import hashlib
import io
import os
import shutil
import tarfile
from itertools import islice
from pathlib import Path

import pytest

from tests.support import describe_tree, make_tree
from weircast.errors import InputError
from weircast.files import manifest
from weircast.files.disk import Disk
from weircast.files.formats import State
from weircast.files.manifest import Entry, Kind, Manifest
from weircast.files.receiving.names import candidates, safe_name
from weircast.files.receiving.piping import PipedStore
from weircast.files.sending import scanning
from weircast.files.sending.scanning import opened, scan


def test_a_folder_arrives_whole_and_is_not_stored_twice(bench, tmp_path, out):
    tree = make_tree(tmp_path / "tree")
    for remark in ("files stored: 8; already there: 0", "files stored: 0; already there: 8"):
        assert bench.deliver([tree], out).stored == (str(out / "tree"), remark, [])
        assert describe_tree(out / "tree") == describe_tree(tree)
        assert [*out.iterdir()] == [out / "tree"]


def meddle(out, elsewhere):
    elsewhere.mkdir()
    (out / "tree").mkdir(mode=0o750)
    (out / "tree/run.sh").write_text("mine")
    (out / "tree/extra").write_text("mine")
    (out / "tree/deep").symlink_to(elsewhere)
    (out / "tree/.hidden").symlink_to(elsewhere / "new")


def test_renaming_neither_overwrites_nor_follows(bench, tmp_path, out):
    tree = make_tree(tmp_path / "tree")
    meddle(out, tmp_path / "elsewhere")
    for _ in range(2):
        warnings = bench.deliver([tree], out, "rename").stored.warnings
        assert (out / "tree/run.sh").read_text() == "mine" and not any(
            (tmp_path / "elsewhere").iterdir()
        )
        assert (out / "tree").stat().st_mode & 0o777 == 0o750
        assert describe_tree(out / "tree/deep-2") == describe_tree(tree / "deep")
        assert [Path(text.split()[-1]).name for text in warnings] == [
            ".hidden-2",
            "deep-2",
            "run-2.sh",
        ]


@pytest.mark.parametrize("existing", ["replace", "mirror"])
def test_replacing_follows_no_link_and_only_a_mirror_removes(bench, tmp_path, out, existing):
    tree = make_tree(tmp_path / "tree")
    meddle(out, tmp_path / "elsewhere")
    warnings = bench.deliver([tree], out, existing).stored.warnings
    found = describe_tree(out / "tree")
    assert bool(found.pop(Path("extra"), None)) == bool(warnings) == (existing == "replace")
    assert found == describe_tree(tree) and not any((tmp_path / "elsewhere").iterdir())


def test_only_a_mirror_removes_a_folder_to_make_way_for_a_file(bench, tmp_path, out):
    (tmp_path / "x").write_text("file")
    (out / "x/work").mkdir(parents=True)
    assert (
        "--existing mirror to remove it" in bench.deliver([tmp_path / "x"], out, "replace").reason
    )
    assert (
        bench.deliver([tmp_path / "x"], out, "mirror").stored and (out / "x").read_text() == "file"
    )


def test_what_appears_during_a_delivery_is_not_overwritten(bench, out):
    sender, receiver = bench.offer(bytes(90_000)), bench.receiver(out)
    bench.run(sender, [receiver], until=lambda: receiver.download and receiver.download.has_content)
    (out / "data.bin").write_text("mine")
    bench.run(sender, [receiver])
    assert "these differ" in receiver.download.reason
    assert [path.read_text() for path in out.iterdir()] == ["mine"]


@pytest.mark.parametrize("failing", range(6))
def test_a_commit_that_fails_is_undone(bench, tmp_path, out, monkeypatch, failing):
    tree, rename, calls = make_tree(tmp_path / "tree"), Disk.rename, iter(range(99))
    meddle(out, tmp_path / "elsewhere")
    before = {path: (mode, data) for path, (mode, _, data) in describe_tree(out).items()}

    def fail_once(*arguments):
        if next(calls) == failing:
            raise OSError(errno.ENOSPC, "No space left")
        rename(*arguments)

    monkeypatch.setattr(Disk, "rename", fail_once)
    assert bench.deliver([tree], out, "mirror").reason.endswith(": No space left")
    assert {path: (mode, data) for path, (mode, _, data) in describe_tree(out).items()} == before


def test_modes_are_no_difference_where_a_disk_keeps_none(bench, tmp_path, out, monkeypatch):
    monkeypatch.setattr(Disk, "set_mode", lambda *_: None)
    tree = make_tree(tmp_path / "tree")
    assert [bench.deliver([tree], out).state for _ in range(2)] == [State.STORED] * 2


def test_what_the_disk_cannot_hold_is_not_begun(bench, out, monkeypatch):
    usage = shutil.disk_usage(out)._replace(free=1000)
    monkeypatch.setattr("shutil.disk_usage", lambda folder: usage)
    bench.run(sender := bench.offer(bytes(50_000), room=1442), [receiver := bench.receiver(out)])
    assert receiver.download.reason.endswith("has no room for 50kB") and sender.symbols_sent == 1


def test_no_set_id_bit_is_sent_and_a_folder_still_passes_on_its_group(bench, tmp_path, out):
    (tmp_path / "a").mkdir()
    (tmp_path / "a/su").touch()
    (tmp_path / "a").chmod(0o1755)
    (tmp_path / "a/su").chmod(0o6755)
    out.chmod(0o2750)
    bench.deliver([tmp_path / "a"], out)
    assert [(out / name).stat().st_mode & 0o7777 for name in ("a", "a/su")] == [0o2755, 0o755]


def test_a_folder_is_piped_as_a_tar_archive(bench, tmp_path, out, capfdbinary):
    tree = make_tree(tmp_path / "tree")
    bench.run(bench.sender(tree), [bench.receiver(out, kind=PipedStore)])
    assert not any(out.iterdir())
    with tarfile.open(fileobj=io.BytesIO(capfdbinary.readouterr().out)) as archive:
        archive.extraction_filter = lambda member, path: member
        archive.extractall(out)
    found, sent = (
        {k: v[::2] for k, v in describe_tree(top).items()} for top in (out / "tree", tree)
    )
    assert found == sent


def test_names_directly_in_the_folder_are_made_safe_and_keep_their_dots(bench, tmp_path, out):
    for name in (".env", "-rf", "rf"):
        (tmp_path / name).write_text(name)
    (warning,) = bench.deliver([tmp_path / ".env", tmp_path / "-rf"], out).stored.warnings
    assert (
        sorted(path.name for path in out.iterdir()) == [".env", "rf"] and "-rf is saved" in warning
    )
    assert "both be stored as rf" in bench.deliver([tmp_path / "rf", tmp_path / "-rf"], out).reason


@pytest.mark.parametrize(
    ("sent", "kept"),
    [
        (b"- ..", "received"),
        (b".profile", ".profile"),
        (b".weircast-00-1", "_weircast-00-1"),
        (b"--help", "help"),
        (b"a\tb\n\x1b[2J", "a_b__[2J"),
        ("x\u202egpj.sh".encode(), "x_gpj.sh"),
        (b"\xff" * 255, "\ufffd" * 85),
        ("résumé 文.pdf".encode(), "résumé 文.pdf"),
    ],
)
def test_a_name_from_the_network_is_harmless(sent, kept):
    assert safe_name(sent) == kept.encode()


@pytest.mark.parametrize(
    ("name", "second"),
    [
        ("app-1.2.3.tar.gz", "app-1.2.3-2.tar.gz"),
        ("app-1.2.3", "app-1.2.3-2"),
        ("notes.v2.7z", "notes.v2-2.7z"),
        ("README", "README-2"),
        (".profile", ".profile-2"),
        ("x" * 251 + ".txt", "x" * 236 + "-2.txt"),
    ],
)
def test_a_number_goes_before_the_extension(name, second):
    assert list(islice(candidates(name.encode()), 2)) == [name.encode(), second.encode()]


def scanned(*paths, room=1442, skipped=None):
    with opened([*map(str, paths)]) as disk:
        return scan(disk, room, skipped).manifest


def test_what_cannot_be_sent_is_an_error_unless_it_is_skipped(tmp_path, out):
    (tree := tmp_path / "tree").mkdir()
    os.mkfifo(tree / "pipe")
    (tree / "absolute").symlink_to(tmp_path)
    (tree / "up").symlink_to("../out")
    warnings = []
    assert len(scanned(tree, skipped=warnings.append).entries) == 1 and len(warnings) == 3
    (out / "tree").mkdir()
    for paths, options, problem in (
        ([tree], {}, "tree/absolute: it links to a place outside; --skip-special"),
        ([tree / "pipe"], {}, "not a regular file"),
        ([tree / "none"], {}, "No such file"),
        ([tree, out / "tree"], {}, "two things named tree"),
        ([out], {"room": 17}, "packet_size carries up to 0"),
    ):
        with pytest.raises(InputError, match=problem):
            scanned(*paths, **options)


def file(path, mode=0o644):
    return Entry(path, Kind.FILE, mode, 0, 0, hashlib.sha256().digest())


def folder(path):
    return Entry(path, Kind.FOLDER, 0o755, 0)


def link(path, target):
    return Entry(path, Kind.LINK, 0o777, 0, 0, target)


@pytest.mark.parametrize(
    "entries",
    [
        [file(b"..")],
        [file(b"/escape")],
        [folder(b"a"), folder(b"a/.."), file(b"a/../escape")],
        [file(b"a"), file(b"a/b")],
        [file(b"a"), file(b"a")],
        [file(b"a\0")],
        [link(b"link", b"x")],
        [folder(b"a"), link(b"a/link", b"..")],
        [folder(b"a"), link(b"a/link", b"/")],
        [folder(b"a"), link(b"a/link", b"here/../..")],
        [folder(b"a"), link(b"a/link", b"."), file(b"a/link/through")],
        [file(b"device")._replace(kind=Kind.SPECIAL)],
        [file(b"su", 0o4755)],
        [file(b"empty")._replace(content=bytes(32))],
        [folder(b"/".join([b"a"] * n)) for n in range(1, 103)],
    ],
)
def test_a_forged_manifest_is_refused(entries):
    assert Manifest.decode(Manifest([file(b"A")]).encode()).entries == [file(b"A")]
    with pytest.raises(ValueError):
        Manifest.decode(Manifest([file(b"A"), *entries]).encode())


def test_the_count_is_limited_at_both_ends(tmp_path, monkeypatch):
    encoded = scanned(tree := make_tree(tmp_path / "tree")).encode()
    monkeypatch.setattr(manifest, "MAX_ENTRIES", 3)
    with pytest.raises(ValueError, match="from 1 to 3 entries"):
        Manifest.decode(encoded)
    monkeypatch.setattr(scanning, "MAX_ENTRIES", 3)
    with pytest.raises(InputError, match="more than 3 files"):
        scanned(tree)
