"""A switch on a LAN: what crosses it, and what changes while a session runs."""

import os
import signal
import sys
from contextlib import closing

import pytest

from tests.support import ROOT, WEIRCAST, weircast
from tests.system.live.machines import FAST_BPS, SESSIONS, SLOW_BPS, Machines

BRIDGE = """
name: s1
address: 10.0.0.254
sessions: sessions.yaml
query_interval: 400ms
bridge: true
dataplane: {dataplane}
ports:
  - {{interface: eth1, rate: 10Mbit}}
  - {{interface: eth2, rate: 1Mbit}}
  - {{interface: eth3, rate: 2Mbit}}
"""
ONE_MORE_PORT = "ports:\n  - {interface: eth4, rate: 10Mbit, aqm: red}\n"
DHCP_SERVER = "interface eth0\nstart 10.0.0.4\nend 10.0.0.4\nlease_file leases\n"
MDNS = str(ROOT / "tests/system/live/mdns.py")


class Lan(Machines):
    def __init__(self, folder, runtime, dataplane):
        super().__init__(folder, runtime, dataplane)
        self.first_switch = BRIDGE.format(dataplane=dataplane)
        self.first_sessions = SESSIONS[: SESSIONS.index("  - {name: noise")]
        self.write(self.first_switch, self.first_sessions)

    def write(self, switch, sessions):
        (self.folder / "switch.yaml").write_text(switch)
        (self.folder / "sessions.yaml").write_text(sessions)

    def reload(self, switch, sessions, *options):
        self.write(switch, sessions)
        done = weircast("reload", *options)
        return done.returncode, (done.stdout + done.stderr).splitlines()

    def said(self):
        return (self.folder / "switch.log").read_text()


@pytest.fixture
def lan(dataplane, tmp_path, runtime):
    with closing(Lan(tmp_path, runtime, dataplane)) as lan:
        lan.build()
        yield lan


def test_a_bridge_carries_a_lan_and_changes_while_a_session_runs(lan):
    as_found = lan.switch_interfaces("eth1 eth3 eth4")
    controller = lan.node("switch", "switch")
    lan.client("switch").close()
    lan.start("source", sys.executable, MDNS, "answer")
    for machine, verb in (("slow", "receive"), ("fast", "receive"), ("source", "send")):
        lan.node(machine, verb)
    lan.settles_at("fast", SLOW_BPS, "with no routes")
    with lan.client("switch") as client:
        client.set("video", {"share": "60%"})
    lost = [lan.readings(host)["lost_total", ""] for host in ("slow", "fast")]

    wider = lan.first_switch.replace("ports:\n", ONE_MORE_PORT)
    refuse_faults(lan, wider)
    assert lan.reload(wider, SESSIONS) == (0, ["added port eth4", "added session noise"])
    carry_what_a_lan_needs(lan)
    lan.start("noisy", WEIRCAST, "send", "-c", "sessions.yaml", "--session", "noise")
    lan.start("source", WEIRCAST, "receive", "-c", "sessions.yaml", "--session", "noise")
    lan.wait_for("switch", lambda now: now["sent_bytes_total", "eth1"] > 1e6)
    faster = lan.first_switch.replace("1Mbit", "1.5Mbit, queue: 80kB")
    changes = ["removed port eth4", "changed port eth2", "removed session noise"]
    assert lan.reload(faster, lan.first_sessions) == (0, changes)
    lan.settles_at("fast", 1.5e6, "with a faster port")
    assert [lan.readings(host)["lost_total", ""] for host in ("slow", "fast")] == lost
    with lan.client("switch") as client:
        assert client.get("video")["share"] == "60%", "a session that is not edited stays tuned"

    lose_and_regain_a_port(lan)
    controller.kill()
    controller.wait()
    controller = lan.node("switch", "switch")
    lan.client("switch").close()
    assert "carrying on" in lan.said()
    lan.settles_at("fast", 1.5e6, "with a new controller")
    lan.shell("fast", "busybox ping -c 1 -W 5 10.0.0.2")

    os.killpg(controller.pid, signal.SIGTERM)
    assert controller.wait(timeout=30) == 0
    assert "weircast-" not in lan.shell("switch", "ip link")
    assert lan.switch_interfaces("eth1 eth3 eth4") == as_found


def refuse_faults(lan, wider):
    before = lan.switch_interfaces("eth4")
    for switch, sessions, complaint in (
        (wider, SESSIONS.replace("id: 2", "id: 1"), "sessions.yaml:5"),
        (f"{wider}  - {{interface: eth9, rate: 1Mbit}}", SESSIONS, "unknown interface 'eth9'"),
        (wider.replace(".254", ".253"), SESSIONS, "address cannot change"),
    ):
        status, (line,) = lan.reload(switch, sessions)
        assert status == 2 and complaint in line
    assert lan.reload(wider, lan.first_sessions, "--check") == (0, ["not yet: added port eth4"])
    assert lan.switch_interfaces("eth4") == before


def carry_what_a_lan_needs(lan):
    (lan.folder / "dhcp.conf").write_text(DHCP_SERVER)
    lan.start("source", "busybox", "udhcpd", "-f", "-a", "50", "dhcp.conf")
    lan.shell("source", "ip address add fd00::1/64 dev eth0 nodad")
    said = lan.shell(
        "noisy",
        "ip address flush dev eth0 scope global\n"
        "busybox udhcpc -i eth0 -f -q -n -t 8 -T 1 -s /bin/true 2>&1\n"
        "ip address add 10.0.0.4/24 dev eth0; ip address add fd00::4/64 dev eth0 nodad\n"
        f"busybox ping -6 -c 1 -W 5 fd00::1; echo mDNS $({sys.executable} {MDNS} ask)",
    )
    assert "lease of 10.0.0.4 obtained" in said and "mDNS 10.0.0.1" in said
    assert lan.rate_bps("fast", 1) == pytest.approx(SLOW_BPS, rel=0.1)


def lose_and_regain_a_port(lan):
    before = lan.readings("switch")
    lan.shell("switch", "ip link delete eth2")
    lan.settles_at("fast", FAST_BPS, "with the slow port's interface deleted")
    assert "eth2 is dead" in lan.said() and lan.readings("switch")["dead", "eth2"] == 1
    lan.plug_in("slow")
    lan.node("slow", "receive", "slow-again")
    lan.settles_at("fast", 1.5e6, "with it back")
    after = lan.readings("switch")
    assert "eth2 is back" in lan.said() and after["dead", "eth2"] == 0
    assert all(after[key] >= before[key] for key in before.keys() & after if "_total" in key[0])
