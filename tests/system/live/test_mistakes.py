"""Ordinary mistakes get a word, and not silence."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

from tests.support import ROOT, WEIRCAST, require, weircast
from tests.system.live.machines import HOSTS, SESSIONS, Machines
from tests.system.processes import descendants, wait_until
from weircast.files.discovery import BEACON_GROUP
from weircast.runtime.sockets import dotted

OTHER_VERSION = """
import socket, sys, time
sock = socket.socket(type=socket.SOCK_DGRAM)
sock.bind((sys.argv[1], 0))
while True:
    for line in open("/proc/net/udp").readlines()[1:]:
        sock.sendto(bytes([9, 1]) + bytes(40), (sys.argv[2], int(line.split()[1][-4:], 16)))
    time.sleep(0.1)
"""


@pytest.fixture
def machines(tmp_path, runtime):
    require("ebpf")
    with closing(Machines(tmp_path, runtime, "ebpf")) as machines:
        machines.build()
        yield machines


def join_by_a_plain_bridge(machines):
    ports = "for n in 1 2 3 4; do ip link set eth$n master br0; done"
    machines.shell("switch", f"ip link add br0 up type bridge mcast_snooping 0; {ports}")


def test_a_small_mtu_is_named_with_the_size_that_fits(machines):
    machines.shell("switch", "ip link set eth2 mtu 1450")
    machines.shell("slow", "ip link set eth0 mtu 1450")
    for machine, verb in (("switch", "switch"), ("slow", "receive"), ("source", "send")):
        machines.node(machine, verb)
    for machine in ("switch", "slow"):
        machines.wait_until_it_says(machine, "MTU of 1450, so the data of 'video' does not fit")
        machines.wait_until_it_says(machine, "set its packet_size to 1464B")
    machines.wait_until_it_says("slow", "control packets come but no data")
    assert machines.wait_until_it_says("switch", "without `bridge: true`").count("DHCP") == 1

    config = machines.folder / "sessions.yaml"
    config.write_text(SESSIONS.replace("2ms}", "2ms}, params: {packet_size: 1464B}"))
    assert weircast("reload").stdout == "changed session video\n"
    refused = weircast("reload", "--api", f"unix:{machines.runtime}/source")
    assert refused.returncode == 1 and "only `weircast switch` reloads" in refused.stderr


def test_each_node_says_once_that_it_hears_another_version(machines):
    """The switch keeps such packets from the hosts, so these get theirs from their own machine."""
    machines.node("switch", "switch")
    machines.node("source", "send")
    machines.node("slow", "receive")
    machines.start("fast", WEIRCAST, "receive", "--out", "got")
    for host, to in (("source", "10.0.0.1"), ("slow", "239.1.0.1"), ("fast", dotted(BEACON_GROUP))):
        machines.start(host, sys.executable, "-c", OTHER_VERSION, f"10.0.0.{HOSTS[host]}", to)
    for machine in ("switch", "source", "slow", "fast"):
        machines.wait_until_it_says(machine, "run the same release")
    time.sleep(2.5)  # the switch looks every two seconds
    for machine in ("switch", "source", "slow", "fast"):
        assert machines.wait_until_it_says(machine, "").count("run the same release") == 1


def test_hosts_say_what_they_hear_and_what_holds_them(machines):
    join_by_a_plain_bridge(machines)
    firewall = "nft 'table inet t { chain c { type filter hook input priority 0; policy drop; }; }'"
    machines.shell("source", firewall)
    mistakes = {"slow": ("id: 1", "id: 7"), "noisy": ("239.1.0.1", "239.1.0.9")}
    for host, (right, wrong) in mistakes.items():
        (machines.folder / f"{host}.yaml").write_text(SESSIONS.replace(right, wrong))
        machines.start(host, WEIRCAST, "receive", "-c", f"{host}.yaml", "--session", "video")
    (machines.folder / "sessions.yaml").write_text(
        SESSIONS.replace("2ms}", "2ms}, params: {max_rate: 1Mbit}")
    )
    machines.node("source", "send")
    machines.node("fast", "receive")
    machines.wait_until_it_says("slow", "10.0.0.1 sends 239.1.0.1 session id 1, where 'video' has")
    machines.wait_until_it_says("noisy", "nothing has come to 239.1.0.9 at 10.0.0.4")
    machines.wait_until_it_says("source", "no feedback is coming")
    machines.shell("source", "nft 'add rule inet t c udp sport { 7420, 7421 } accept'")
    machines.settles_at("fast", 1e6, "with the manual's firewall rule")

    source = f"unix:{machines.runtime}/source"
    note = weircast("tune", "set", "--api", source, "video", "max_rate=3Mbit").stderr
    assert "still at 1Mbit holds the session" in note and "--all" in note
    assert weircast("tune", "set", "--all", "video", "max_rate=2Mbit").returncode == 0
    machines.settles_at("fast", 2e6, "as the note advised")
    assert "warning" not in (machines.folder / "fast.log").read_text()


def test_sigterm_to_every_process_of_a_sender_is_a_clean_stop(machines):
    (machines.folder / "file").write_bytes(bytes(1_000_000))
    send = WEIRCAST, "send", "file", "-c", "sessions.yaml", "--session", "video"
    sender = machines.start("source", *send, "--api", f"unix:{machines.runtime}/source")
    join_by_a_plain_bridge(machines)
    loss = "type filter hook input priority 0; udp dport 7420 numgen random mod 2 0 drop;"
    machines.shell("fast", f"nft 'table ip t {{ chain c {{ {loss} }}; }}'")
    machines.node("fast", "receive")
    wait_until(lambda: descendants(sender.pid))  # for so much loss, it starts a coder
    (coder,) = descendants(sender.pid)
    os.kill(coder, signal.SIGTERM)  # systemd may reach this one first
    time.sleep(0.5)
    os.killpg(sender.pid, signal.SIGTERM)
    assert sender.wait(timeout=30) == 0
    assert not Path(f"/proc/{coder}").exists()


def test_a_switch_with_no_sessions_starts_and_tells_systemd(machines, monkeypatch):
    (machines.folder / "sessions.yaml").write_text("sessions: []")
    monkeypatch.setenv("NOTIFY_SOCKET", str(machines.runtime / "notify"))
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(os.environ["NOTIFY_SOCKET"])
        systemd.settimeout(60)
        machines.node("switch", "switch")
        assert systemd.recv(100) == b"READY=1"
    assert weircast("reload").stdout == "nothing changed\n"


def test_the_systemd_units_verify(tmp_path):
    if os.geteuid() or not shutil.which("systemd-analyze"):
        pytest.skip("needs root and systemd-analyze")
    shutil.copytree(ROOT / "controlplane/systemd", tmp_path, dirs_exist_ok=True)
    units = [f"./{path.name.replace('@', '@video')}" for path in tmp_path.glob("*.service")]
    install = 'mount -t tmpfs tmpfs /usr/local/sbin; ln -s "$0" /usr/local/sbin; exec "$@"'
    command = ["unshare", "--mount", "sh", "-ec", install, WEIRCAST, "systemd-analyze", "verify"]
    done = subprocess.run([*command, *units], cwd=tmp_path, capture_output=True, text=True)
    assert len(units) == 3 and done.returncode == 0 and "weircast" not in done.stderr, done.stderr
    (tmp_path / "etc").mkdir()
    subprocess.run(
        ["systemd-sysusers", "--root", tmp_path, tmp_path / "weircast.sysusers"], check=True
    )
    assert (tmp_path / "etc/passwd").read_text().startswith("weircast:")
