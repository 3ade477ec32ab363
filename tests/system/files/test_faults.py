"""The real commands, through the faults of a network. These wait far more than they work."""

import re
import signal
import time

import pytest

from tests.support import WEIRCAST
from tests.system.files.lan import finish, until_it_says, write_noise
from tests.system.processes import wait_until

pytestmark = pytest.mark.untimed


def begun(lan, tmp_path, size_bytes=1_500_000, options="--receivers 1"):
    write_noise(tmp_path / "data.bin", size_bytes)
    lan.shape("a", "8mbit")
    ends = lan.send(f"data.bin {options}"), lan.receive("a")
    lan.wait_until_received("a", size_bytes / 10)
    return ends


def is_delivered(tmp_path, *hosts):
    original = (tmp_path / "data.bin").read_bytes()
    return all((tmp_path / host / "data.bin").read_bytes() == original for host in hosts)


def test_a_delivery_outlasts_each_end_losing_its_link_and_a_receiver_that_is_stopped(lan, tmp_path):
    sender, receiver = begun(lan, tmp_path, 4_000_000)
    for host in ("a", "sender", None):
        assert not (tmp_path / "a/data.bin").exists()
        if host:
            lan.shell(host, "ip link set eth0 down; sleep 5; ip link set eth0 up")
        else:
            receiver.send_signal(signal.SIGSTOP)
            time.sleep(5)
            receiver.send_signal(signal.SIGCONT)
        lan.wait_until_received("a", lan.received("a")[0] + 200_000)
    finish(sender)
    said = finish(receiver)
    assert is_delivered(tmp_path, "a")
    totals = [float(each) for each in re.findall(r"in ([\d.]+) packets", said.replace(",", ""))]
    assert len(totals) > 2 and totals == sorted(totals) and not re.search(r"^-", said, re.MULTILINE)


def test_a_delivery_begins_once_reports_get_through(lan, tmp_path):
    write_noise(tmp_path / "data.bin", 100_000)
    lan.drop("sender", "input", "udp dport 7422")
    sender, receiver = lan.send("data.bin --receivers 1"), lan.receive("a")
    assert "UDP port 7422" in until_it_says(receiver, "sends nothing of use")
    lan.mend("sender")
    finish(sender)
    finish(receiver)
    assert is_delivered(tmp_path, "a")


def test_the_last_report_outlasts_an_outage(lan, tmp_path):
    write_noise(tmp_path / "data.bin", 100_000)
    lan.drop("sender", "input", "udp dport 7422 @th,248,8 4")  # the state, when it is `stored`
    sender, receiver = lan.send("data.bin --receivers 1"), lan.receive("a")
    wait_until((tmp_path / "a/data.bin").exists)
    lan.shell("sender", "ip link set eth0 down; nft delete table ip f; sleep 3")
    assert sender.poll() is None
    lan.shell("sender", "ip link set eth0 up")
    assert "1 of 1 finished" in finish(sender)
    finish(receiver)


def test_a_machine_counts_once_whatever_its_address_and_waits_for_one(lan, tmp_path):
    write_noise(tmp_path / "data.bin", 100_000)
    sender = lan.send("data.bin --receivers 2")
    finish(lan.receive("a"))
    lan.shell("a", "ip address flush dev eth0")
    again = lan.receive("a", "--interface eth0")
    until_it_says(again, "waits for eth0 to be up, with an IPv4 address")
    lan.shell("a", "ip address add 10.0.0.77/24 dev eth0")
    assert "already there" in finish(again)
    sender.send_signal(signal.SIGINT)
    assert "1 joined, 1 of 2 finished" in finish(sender, code=1)


def test_a_receiver_that_a_snooping_bridge_has_forgotten_is_found(lan, tmp_path):
    write_noise(tmp_path / "data.bin", 100_000)
    for host in "ab":
        lan.shell("bridge", f"bridge link set dev to-{host} mcast_flood off")
        lan.drop(host, "input", "ip protocol igmp")
    timers = "mcast_membership_interval 100 mcast_query_response_interval 10"
    lan.shell("bridge", f"ip link set lan type bridge mcast_querier 1 {timers}")
    receivers = [lan.receive("a"), lan.start("a", WEIRCAST, "receive", "--out", "b")]
    lan.wait_until_listening("a")
    time.sleep(3)
    lan.shell("bridge", "ip link set lan type bridge mcast_membership_interval 300")
    finish(lan.send("data.bin --receivers 2 --duration 100s"))
    for receiver in receivers:
        finish(receiver)


def test_a_path_that_drops_large_frames_gets_smaller_ones(lan, tmp_path):
    write_noise(tmp_path / "data.bin", 1_000_000)
    lan.shell("sender", "ethtool -K eth0 tx off")
    lan.shell("bridge", "ip link set to-b mtu 1386")
    receivers = [lan.receive(host) for host in "ab"]
    finish(lan.send("data.bin --receivers 2 --duration 100s"))
    for receiver in receivers:
        finish(receiver)
    assert is_delivered(tmp_path, "a", "b")


def test_a_receiver_in_progress_is_not_left_when_the_count_is_met(lan, tmp_path):
    write_noise(tmp_path / "data.bin", 1_000_000)
    lan.shape("c", "4mbit")
    sender, slow = lan.send("data.bin --receivers 2"), lan.receive("c")
    lan.wait_until_received("c", 80_000)
    lan.shell("c", "ip link set eth0 down")
    for receiver in [lan.receive(host) for host in "ab"]:
        finish(receiver)
    lan.shell("c", "ip link set eth0 up")
    finish(slow)
    assert "3 joined, 3 of 2 finished" in finish(sender)


def test_a_partial_file_waits_for_its_own_sender(lan, tmp_path):
    sender, receiver = begun(lan, tmp_path)
    sender.kill()
    write_noise(tmp_path / "other.bin", 1000)
    other = lan.start("b", WEIRCAST, "send", "other.bin")
    until_it_says(receiver, "passes over other.bin from 10.0.0.3")
    time.sleep(4)
    assert re.search(r"0\.\d\d times the file", finish(lan.send("data.bin --receivers 1")))
    finish(receiver)
    assert is_delivered(tmp_path, "a") and other.poll() is None
