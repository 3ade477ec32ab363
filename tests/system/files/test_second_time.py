"""The real commands, where something is there already or the disk is unusual."""

import json
import os
import re
import shutil
import sys

import pytest

from tests.support import WEIRCAST, describe_tree, make_tree
from tests.system.files.lan import finish, names_in, write_noise
from tests.system.processes import wait_until

pytestmark = pytest.mark.untimed

AS_USER = "setpriv --bounding-set=-all --inh-caps=-all"
"""Root with no capabilities obeys modes, and can still read the installation."""
NO_TMPFILE = "import os; del os.O_TMPFILE; from weircast.commands import main; main()"


def test_a_changed_folder_is_refused_and_then_mirrored_exactly(lan, tmp_path):
    tree = make_tree(tmp_path / "tree")
    lan.deliver("tree")
    (tmp_path / "a/beside").write_text("mine")
    before = describe_tree(tmp_path / "a/tree")
    (tree / "run.sh").write_text("newer")
    (tree / ".hidden").chmod(0o640)
    (tree / "link").unlink()
    (tree / "link").symlink_to("run.sh")
    shutil.rmtree(tree / "deep/er")
    (tree / "nothing").unlink()
    (tree / "nothing/more").mkdir(parents=True)
    for said in lan.deliver("tree", code=1):
        assert "differ in a: tree/.hidden, tree/link, tree/nothing, tree/run.sh. " in said
        assert all(choice in said for choice in ("--existing replace", "mirror", "rename"))
    assert describe_tree(tmp_path / "a/tree") == before
    lan.deliver("tree", "--existing mirror")
    assert describe_tree(tmp_path / "a/tree") == describe_tree(tree)
    assert names_in(tmp_path / "a") == ["beside", "tree"]


def test_a_folder_sent_again_costs_its_changes_and_is_written_in_large_pieces(lan, tmp_path):
    (tree := tmp_path / "tree").mkdir()
    for number in range(1000):
        write_noise(tree / f"small-{number}", 9500 + number)
    write_noise(tree / "large", 10_000_000)
    tracing = "strace", "-f", "--seccomp-bpf", "-y", "-e", "trace=pwrite64", "-o", "trace"
    receiver = lan.start("a", *tracing, WEIRCAST, "receive", "--out", "a")
    finish(lan.send("tree --receivers 1"))
    finish(receiver)
    writes = re.findall(r"pwrite64\(\d+<(.*?)>.*, (\d+), \d+", (tmp_path / "trace").read_text())
    assert min(int(size) for path, size in writes if path.endswith("large")) >= 256_000
    assert len(writes) < 1000 + 10_000_000 / 256_000 + 10

    # A qdisc counts each frame of a batch.
    lan.shell("sender", "tc qdisc add dev eth0 root pfifo limit 100000")
    for number in range(0, 1000, 25):
        write_noise(tree / f"small-{number}", 10_000 + 1000 * (number == 0) - number // 25)
    lan.deliver("tree", "--existing replace")
    (qdisc,) = json.loads(lan.shell("sender", "tc -s -j qdisc show dev eth0"))
    print(f"0.4 MB of changes took {qdisc['bytes']:,} bytes")
    assert qdisc["bytes"] < 400_000 + 200_000
    assert describe_tree(tmp_path / "a/tree") == describe_tree(tree)


@pytest.mark.parametrize("change", ["cat >> tree/big", "dd of=tree/big conv=notrunc status=none"])
def test_a_file_that_changes_while_its_folder_is_read_is_named(lan, tmp_path, change):
    (tmp_path / "tree").mkdir()
    (tmp_path / "tree/big").write_bytes(bytes(60_000_000))
    lan.start("c", "sh", "-c", f"while sleep 0.02; do head -c 99 /dev/urandom | {change}; done")
    lan.receive("a")
    assert "tree/big changed while it was" in finish(lan.send("tree --receivers 1"), code=1)
    assert not (tmp_path / "a/tree").exists()


def test_a_change_that_keeps_size_and_time_ends_both_ends(lan, tmp_path):
    write_noise(original := tmp_path / "data.bin", 2_000_000)
    lan.shape("a", "4mbit")
    receiver, sender = lan.receive("a"), lan.send("data.bin --receivers 1")
    lan.wait_until_received("a", 100_000)
    before = original.stat()
    with original.open("r+b") as file:
        file.write(bytes(2_000_000))
    os.utime(original, ns=(before.st_atime_ns, before.st_mtime_ns))
    for end in (sender, receiver):
        assert "data.bin changed while it was being sent" in finish(end, code=1)
    assert not names_in(tmp_path / "a")


def test_a_sender_exits_once_all_that_it_expects_have_full_disks(lan, tmp_path):
    write_noise(tmp_path / "data.bin", 2_000_000)
    for host in "ab":
        (tmp_path / host).mkdir()
        small = f"mount -t tmpfs -o size=1m small {host}; exec {WEIRCAST} receive --out {host}"
        lan.start(host, "unshare", "--mount", "sh", "-ec", small)
    lan.wait_until_listening("a", "b")
    assert finish(lan.send("data.bin --receivers 2"), code=1).count("): the disk of") == 2


def test_a_folder_is_stored_whole_or_not_at_all(lan, tmp_path):
    """Small files take more of a disk than their sizes, so it fills on the way."""
    tree = make_tree(tmp_path / "tree", large_bytes=6_000_000)
    for number in range(300):
        (tree / "deep" / str(number)).write_text("text")
    (tmp_path / "a").mkdir()
    lan.send("tree")
    small = f"mount -t tmpfs -o size=6500k small a; {WEIRCAST} receive --out a || ls -A a"
    said = finish(lan.start("a", "unshare", "--mount", "sh", "-ec", small))
    assert said.endswith("weircast: cannot write in a: No space left on device\n")
    assert "tree" not in said and ".weircast" not in said

    lan.shape("a", "30mbit")
    killed = lan.receive("a")
    wait_until(lambda: any((tmp_path / "a").glob(".weircast-*/new/tree/deep/1")))
    killed.kill()
    killed.wait()
    assert not (tmp_path / "a/tree").exists()
    finish(lan.receive("a"))
    assert describe_tree(tmp_path / "a/tree") == describe_tree(tree)
    assert names_in(tmp_path / "a") == ["tree"]


def test_a_user_adds_to_a_read_only_folder_under_a_umask(lan, tmp_path):
    (tree := tmp_path / "tree/inner").mkdir(parents=True)
    for name in ("first", "second"):
        (tree / name).write_text(name)
        (tree / name).chmod(0o777)
        for folder in (tree, tree.parent):
            folder.chmod(0o555)
        receiver = lan.start("a", "sh", "-c", f"umask 077; exec {AS_USER} {WEIRCAST} receive")
        finish(lan.send("tree --receivers 1"))
        finish(receiver)
    copy = tmp_path / "incoming"
    assert {path.name: path.stat().st_mode & 0o777 for path in copy.rglob("*")} == {
        "tree": 0o500,
        "inner": 0o500,
        "first": 0o700,
        "second": 0o700,
    }


@pytest.mark.parametrize("command", [[WEIRCAST], [sys.executable, "-c", NO_TMPFILE]])
def test_a_file_and_its_folder_are_synced_before_the_sender_is_told(lan, tmp_path, command):
    write_noise(tmp_path / "data.bin", 100_000)
    calls = "trace=fsync,renameat,renameat2,sendto"
    tracing = "strace", "-f", "--seccomp-bpf", "-y", "-x", "-s", "24", "-e", calls, "-o", "trace"
    receiver = lan.start("a", *tracing, *command, "receive", "--out", "a")
    finish(lan.send("data.bin --receivers 1"))
    finish(receiver)
    trace = (tmp_path / "trace").read_text()
    finished = re.search(r'sendto\(.*"\\x07(\\x..){22}\\x04', trace)
    before, renamed, after = trace[: finished.start()].partition("rename")
    assert renamed and re.search(r"fsync\(\d+<.*/new/data.bin>", before)
    assert f"{tmp_path}/a/data.bin>" in after and re.search(rf"fsync\(\d+<{tmp_path}/a>", after)
