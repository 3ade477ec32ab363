"""fq sends a packet at the time in its timestamp, and drops one whose time is far off."""

import json
from contextlib import closing

import pytest

from tests.support import require
from tests.system.live.machines import SLOW_BPS, SWITCH, Machines

HOSTS = {"source": 1, "slow": 2, "fast": 3, "third": 4, "tagged": 5}
PORT = "  - {interface: eth5.7, rate: 10Mbit, routes: [10.0.0.5]}\n"
VLAN = "ip link add {0}.7 link {0} type vlan id 7; ip link set {0}.7 up"


def test_a_wide_tree_reaches_a_port_that_lies_over_fq(tmp_path, runtime):
    require("ebpf")
    with closing(Machines(tmp_path, runtime, "ebpf", HOSTS)) as machines:
        (tmp_path / "switch.yaml").write_text(SWITCH + PORT)
        machines.build()
        if not machines.shell("switch", "! tc qdisc add dev eth5 root fq || echo done"):
            pytest.skip("this kernel has no fq")
        machines.shell("switch", VLAN.format("eth5"))
        machines.shell("tagged", f"ip address flush eth0; {VLAN.format('eth0')}")
        machines.shell("tagged", "ip address add 10.0.0.5/24 dev eth0.7")

        for machine in ("switch", *HOSTS):
            machines.node(machine, {"switch": "switch", "source": "send"}.get(machine, "receive"))
            machines.client(machine).close()
        for host in ("slow", "fast", "third", "tagged"):
            machines.wait_for(host, lambda now: now["packets_total", ""] > 100)
        machines.settles_at("tagged", SLOW_BPS, "over fq")

        def shown(what):
            return json.loads(machines.shell("switch", f"tc -json -stats {what}"))

        (fq,) = shown("qdisc show dev eth5")
        assert (fq["kind"], fq["drops"]) == ("fq", 0)
        filters = [each.get("options", {}) for each in shown("filter show dev eth1 ingress")]
        assert sum(a["stats"]["packets"] > 100 for f in filters for a in f.get("actions", ())) == 4
