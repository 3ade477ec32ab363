"""The real commands with no config, on a healthy LAN."""

import json
import os
import re
import signal
import sys
import time

from tests.support import ROOT, WEIRCAST, describe_tree, make_tree
from tests.system.files.lan import HOSTS, finish, names_in, until_it_says, write_noise


def test_a_folder_reaches_three_speeds_through_loss_with_one_late(lan, tmp_path):
    tree = make_tree(tmp_path / "tree", large_bytes=3_000_000)
    lan.shape("a", "10mbit")
    lan.shape("b", "40mbit")
    for host in HOSTS:
        lan.lose(host, 5)
    receivers = [lan.receive(host) for host in "ac"]
    sender = lan.send("tree --receivers 3 --duration 100s")
    while lan.received("b")[0] < 1_000_000 and sender.poll() is None:
        time.sleep(0.05)
    receivers.append(lan.receive("b"))
    said = finish(sender)
    for host, receiver in zip("acb", receivers, strict=True):
        assert f"  {host}/tree\n" in finish(receiver)
        assert describe_tree(tmp_path / host / "tree") == describe_tree(tree)
    assert "3 joined, 3 of 3 finished" in said
    for number in (2, 3, 4):
        assert f"(10.0.0.{number}) joined" in said and f"(10.0.0.{number}) finished" in said


def test_the_sender_names_a_receiver_that_was_killed_and_one_whose_disk_is_full(lan, tmp_path):
    write_noise(tmp_path / "data.bin", 2_000_000)
    lan.shape("b", "2mbit")
    (tmp_path / "c").mkdir()
    small = f"mount -t tmpfs -o size=1m small c; exec {WEIRCAST} receive --out c"
    full, killed = lan.start("c", "unshare", "--mount", "sh", "-ec", small), lan.receive("b")
    lan.wait_until_listening("b", "c")
    sender = lan.send("data.bin --receivers 4 --json out.json")
    until_it_says(sender, "(10.0.0.3) joined")
    killed.kill()
    assert "has no room for 2MB" in finish(full, code=1)
    finish(lan.receive("a"))
    sender.send_signal(signal.SIGINT)
    rest = finish(sender, code=1).partition("only 1 of 4 receivers have a checked copy")[2]
    outcomes = json.loads((tmp_path / "out.json").read_text())["receivers"]
    states = {each["name"]: each["state"] for each in outcomes}
    assert states == {"a": "stored", "b": "unfinished", "c": "failed"}
    assert re.search(r"\(10.0.0.3\): at \d+%", rest) and "10.0.0.2" not in rest
    assert "(10.0.0.4): the disk of c has no room" in rest and "1 never joined" in rest
    assert not any((tmp_path / "b").iterdir())


def test_with_nobody_listening_a_sender_only_announces_and_a_receiver_gives_up(lan, tmp_path):
    write_noise(tmp_path / "data.bin", 1_000_000)
    other = lan.receive("b", f"--sha256 {'0' * 64} --idle 3s")
    lan.wait_until_listening("b")
    assert "1 never joined" in finish(lan.send("data.bin --receivers 1 --duration 1s"), code=1)
    assert lan.received("a")[0] < 3000
    assert "gave up, since nothing new came for 3s" in finish(other, code=1)


def test_a_keyed_stream_goes_from_standard_input_to_standard_output(lan, tmp_path):
    digest = write_noise(tmp_path / "data.bin", 3_000_000)
    (tmp_path / "key").write_bytes(os.urandom(32))
    keyless = lan.receive("b")
    script = f"{WEIRCAST} receive --out - --key key --sha256 {digest} | sha256sum"
    receiver = lan.start("a", "sh", "-c", script)
    lan.wait_until_listening("a", "b")
    lan.shell("sender", f"cat data.bin | {WEIRCAST} send - --key key --receivers 1 --duration 60s")
    assert finish(receiver).count(f"{digest}  -\n") == 2
    until_it_says(keyless, "a sender uses a key")


def test_a_file_keeps_its_mode_and_time_and_is_not_fetched_twice(lan, tmp_path):
    original, copy = tmp_path / "app-1.2.3.tar.gz", tmp_path / "sender/app-1.2.3-2.tar.gz"
    write_noise(original, 1_000_000)
    original.chmod(0o4751)
    os.utime(original, (1e9, 1e9))
    copy.parent.mkdir()
    (copy.parent / original.name).write_text("mine")
    sender = lan.send(original.name)
    assert f"is saved as sender/{copy.name}" in finish(lan.receive("sender", "--existing rename"))
    assert (copy.stat().st_mode & 0o7777, copy.stat().st_mtime) == (0o751, 1e9)
    assert "already there" in finish(lan.receive("sender", "--existing rename"))
    assert copy.read_bytes() == original.read_bytes() and len([*copy.parent.iterdir()]) == 2
    sender.send_signal(signal.SIGINT)
    assert "1.00 times the file, 1 joined, 1 finished" in finish(sender)


def test_a_thousand_receivers_report_at_a_bounded_rate(lan, tmp_path):
    write_noise(tmp_path / "data.bin", 1000)
    sender = lan.start("sender", "sh", "-c", f"{WEIRCAST} send data.bin --receivers 1000 2>log")
    started = time.monotonic()
    finish(lan.start("a", sys.executable, ROOT / "tests/system/files/crowd.py", 1000))
    assert "1,000 joined, 1,000 of 1,000 finished" in finish(sender)
    assert lan.received("sender")[1] < 500 * (time.monotonic() - started)


def test_two_lans_need_a_choice(lan, tmp_path):
    write_noise(tmp_path / "data.bin", 1000)
    second = "ip link add eth1 type veth peer name far; ip address add 10.1.0.1/24 dev eth1"
    lan.shell("sender", f"{second}; ip link set eth1 up; ip link set far up; sleep 1.1")
    assert "choose eth0 or eth1 with --interface" in finish(lan.send("data.bin"), code=1)
    assert "the nearest is 'eth1'" in finish(lan.send("data.bin --interface eht1"), code=2)
    receiver = lan.receive("a")
    finish(lan.send("data.bin --interface eth0 --receivers 1 --duration 60s"))
    finish(receiver)


def test_expected_hosts_are_counted_by_name_or_address_and_the_slowest_is_named(lan, tmp_path):
    digest = write_noise(tmp_path / "data.bin", 1_600_000)
    (tmp_path / "hosts").write_bytes(b"\xef\xbb\xbf# the room\r\nA\r\n10.0.0.3, 10.0.0.9\r\n")
    lan.shape("b", "2mbit")
    receivers = [lan.receive(host, f"--json {host}.json") for host in "abc"]
    sender = lan.send("data.bin --expect @hosts --json out.json")
    assert "/s, held by b (10.0.0.3), sent" in until_it_says(sender, "/s, ")
    for receiver in receivers:
        finish(receiver)
    sender.send_signal(signal.SIGINT)
    assert "only 2 of 3 receivers have a checked copy:\n  10.0.0.9: never came" in finish(sender, 1)
    outcomes = json.loads((tmp_path / "out.json").read_text())["receivers"]
    assert all([*each] == ["name", "address", "state", "reason", "seconds"] for each in outcomes)
    assert sorted((each["name"], each["address"], each["state"]) for each in outcomes) == [
        ("10.0.0.9", "10.0.0.9", "missing"),
        ("A", "10.0.0.2", "stored"),
        ("b", "10.0.0.3", "stored"),
        ("c", "10.0.0.4", "stored"),
    ]
    own = json.loads((tmp_path / "a.json").read_text())
    assert (own["state"], own["sha256"], own["path"]) == ("stored", digest, "a/data.bin")


def test_channels_keep_two_jobs_apart_and_files_go_in_incoming(lan, tmp_path):
    for name in (".red", "blue"):
        write_noise(tmp_path / name, 200_000 + len(name))
    red = lan.start("a", WEIRCAST, "receive", "--channel", "red")
    blue = lan.receive("b", "--channel blue")
    senders = [
        lan.send(f"{name} --channel {name.strip('.')} --receivers 1") for name in (".red", "blue")
    ]
    for process in (red, blue, *senders):
        finish(process)
    assert (names_in(tmp_path / "incoming"), names_in(tmp_path / "b")) == ([".red"], ["blue"])
