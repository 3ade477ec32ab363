"""Nodes as separate processes, and the faults that only those can have."""

import os
import signal
import subprocess
import time
from contextlib import closing
from pathlib import Path

import pytest

from tests.support import WEIRCAST, require, weircast
from tests.system.live.machines import FAST_BPS, SLOW_BPS, Machines
from tests.system.live.served import manual_blocks
from tests.system.live.shell import check_the_shell_reads_beside_the_controller
from weircast.config.units import parse_rate

FLOOD_PACKETS_PER_S = {"ebpf": 50_000, "bmv2": 2_000}
"""bmv2 must have time for every packet before its program can drop any."""


def test_the_manuals_walk_through(tmp_path):
    require("ebpf")
    for config in manual_blocks("deployment.md", "Walk-through", "yaml"):
        (tmp_path / config.split()[1]).write_text(config)
    # With its own /run and processes, the walk-through can neither meet nor leave anything.
    isolated = "unshare --net --mount --pid --fork --mount-proc --kill-child bash -ec"
    script = ["mount -t tmpfs tmpfs /run\n", *manual_blocks("deployment.md", "Walk-through", "sh")]
    path = f"{Path(WEIRCAST).parent}:{os.environ['PATH']}"
    done = subprocess.run(
        [*isolated.split(), "".join(script)],
        cwd=tmp_path,
        env={**os.environ, "PATH": path, "WEIRCAST_RUNTIME_DIR": ""},
        capture_output=True,
        text=True,
        timeout=180,
    )
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stdout + done.stderr
    assert (tmp_path / "slow/data.bin").read_bytes() == (tmp_path / "data.bin").read_bytes()
    assert "s1: video: max_rate=2Mbit" in done.stdout
    assert "drops/s" in done.stdout


def test_a_switch_refuses_interfaces_that_are_in_use(tmp_path, runtime):
    require("ebpf")
    with closing(Machines(tmp_path, runtime, "ebpf")) as machines:
        machines.build()
        for change, complaint in (
            ("tc qdisc add dev eth4 root tbf rate 1mbit burst 9k limit 9k", "eth4 already has"),
            ("ip address add 10.9.0.1/24 dev eth3", "eth3 has the address 10.9.0.1"),
            ("ip link add v0 link eth2 type macvlan", "eth2 carries the macvlan v0"),
            ("ip link add b0 type bridge; ip link set eth1 master b0", "belongs to the bridge b0"),
        ):
            machines.shell("switch", change)
            before = machines.switch_interfaces()
            assert complaint in machines.refusal("switch", "switch", "-c", "switch.yaml")
            assert machines.switch_interfaces() == before
        send = "send", "-c", "sessions.yaml", "--session", "video"
        assert "not among the sources" in machines.refusal("slow", *send)
        assert "needs TLS" in machines.refusal("source", *send, "--api", "10.0.0.1:7422")
        assert not list(runtime.iterdir())


def start_the_session(machines):
    controller = machines.node("switch", "switch")
    slow, _ = machines.node("slow", "receive"), machines.node("fast", "receive")
    machines.node("source", "send")
    for machine in ("switch", "slow", "fast", "source"):
        machines.client(machine).close()
    return controller, slow


@pytest.mark.alone  # the flood takes most of a core
def test_a_session_keeps_its_rate_in_a_flood_of_control_packets(dataplane, tmp_path, runtime):
    with closing(Machines(tmp_path, runtime, dataplane)) as machines:
        machines.build()
        start_the_session(machines)
        before_bps = machines.settles_at("fast", SLOW_BPS, "at the start")
        # With a member, the noisy host's own session has FCPs that the switch must act on.
        machines.shell("source", "ip address add 239.1.0.2/32 dev eth0 autojoin")
        flood = machines.flood(FLOOD_PACKETS_PER_S[dataplane])
        reasons = "control_flood", "unknown_session", "bcp_off_tree"
        machines.wait_for(
            "switch", lambda now: all((f"dropped_{r}_total", "eth4") in now for r in reasons)
        )
        assert machines.rate_bps("fast", 1.5) == pytest.approx(before_bps, rel=0.1)
        assert flood.poll() is None
        flood.kill()
        machines.shell("slow", "ip link set eth0 down")
        machines.settles_at("fast", FAST_BPS, "after the flood, with the slow receiver gone")


def test_a_session_survives_one_fault_after_another(dataplane, tmp_path, runtime):
    with closing(Machines(tmp_path, runtime, dataplane)) as machines:
        machines.build()
        machines.shell("switch", "ip link set eth2 promisc on; ethtool -K eth3 gro on tso off")
        as_found = machines.switch_interfaces()
        bmv2 = machines.bmv2() if dataplane == "bmv2" else None
        controller, slow = start_the_session(machines)
        before_bps = machines.settles_at("fast", SLOW_BPS, "at the start")

        slow.kill()
        machines.settles_at("fast", FAST_BPS, "with the slow receiver killed")
        machines.node("slow", "receive")
        machines.settles_at("fast", before_bps, "with it back")

        controller = replace_the_controller(machines, controller, before_bps)
        assert "another switch" in machines.refusal("switch", "switch", "-c", "switch.yaml")

        machines.shell("switch", "ip link set eth3 down; sleep 0.5; ip link set eth3 up")
        machines.settles_at("fast", before_bps, "after its link was down")

        if bmv2:
            check_the_shell_reads_beside_the_controller("s1")
            survive_a_pause(machines, bmv2, before_bps)
            bmv2.kill()
            bmv2.wait()
            assert machines.rate_bps("fast", 0.3) < 0.1 * before_bps
            assert machines.readings("switch"), "the API answers while bmv2 is away"
            bmv2 = machines.bmv2()
            machines.settles_at("fast", before_bps, "with bmv2 restarted")

        controller.send_signal(signal.SIGINT if bmv2 else signal.SIGTERM)
        assert controller.wait(timeout=30) == 0
        if bmv2:  # which holds the interfaces promiscuous by itself
            bmv2.kill()
            bmv2.wait()
        assert machines.switch_interfaces() == as_found
        assert not list(runtime.glob("*.json"))
        back_off_in_silence(machines)


def survive_a_pause(machines, bmv2, before_bps):
    """A pause outlasts Thrift's patience, and not P4Runtime's."""
    bmv2.send_signal(signal.SIGSTOP)
    time.sleep(3)
    bmv2.send_signal(signal.SIGCONT)
    with machines.client("switch") as client:
        for max_rate, wanted_bps in (("500kbit", 500e3), ("30Gbit", before_bps)):
            client.set("video", {"max_rate": max_rate})
            machines.settles_at("fast", wanted_bps, f"at {max_rate}, after bmv2 was paused")
    said = (machines.folder / "switch.log").read_text()
    assert "warning: lost its connection to bmv2" in said and "has reconnected" in said


def replace_the_controller(machines, controller, before_bps):
    with machines.client("switch") as client:
        client.set("video", {"share": "60%"})
    controller.kill()
    controller.wait()
    meanwhile_bps = machines.rate_bps("fast", 1.5)
    print(f"with no controller: {meanwhile_bps:.0f} bit/s, against {before_bps}")
    assert meanwhile_bps == pytest.approx(before_bps, rel=0.1)
    successor = machines.node("switch", "switch")
    with machines.client("switch") as client:
        assert client.get("video")["share"] == "60%"
    machines.settles_at("fast", before_bps, "with a new controller")
    assert machines.readings("switch")["rounds_total", ""] > 0
    return successor


def back_off_in_silence(machines):
    """With the switch gone, no BCP reaches the source."""
    with machines.client("source") as client:
        least_bps = parse_rate(client.get("video")["min_rate"])
    machines.wait_for("source", lambda now: now["allowed_bps", ""] == least_bps)
    view = weircast("watch", "--once", "--api", f"unix:{machines.runtime}/source").stdout
    assert "no feedback," in view and "min_rate" in view
