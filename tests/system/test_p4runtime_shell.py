"""An independent client reads back what the controller wrote."""

import asyncio
import json
from collections import defaultdict

import pytest

from tests.support import ROOT, require, run_text

SHELL_PYTHON = ROOT / ".venv-p4sh/bin/python"
READER = """
import json, sys
import p4runtime_sh.shell as sh

def number(value):
    return int.from_bytes(value, "big")

sh.setup(device_id=1, grpc_addr=sys.argv[1], election_id=(0, 1), verbose=False)
groups = {
    g.group_id: sorted(r.egress_port for r in g.replicas) for g in sh.MulticastGroupEntry().read()
}
tree = next(sh.TableEntry("trees").read())
meters = {
    number(m.match["port"].exact.value): number(m.action["rate"].value) * 8e6 / 2**24
    for m in sh.TableEntry("meters").read()
}
policer = sh.MeterEntry("fcp_policer")
policer.index = 0
found = {"ports": groups[number(tree.action["data_group"].value)], "meters": meters}
print(json.dumps(found | {"fcps": next(policer.read()).cir}))
sh.teardown()
"""


async def read_back(experiment, network, folder):
    dataplane, written = network.switches["a"][1], defaultdict(list)
    set_meter = dataplane.set_meter

    def note(queue, port, meter):
        written[port].append(meter.rate_bps)
        set_meter(queue, port, meter)

    dataplane.set_meter = note
    await asyncio.sleep(2)
    address = dataplane._connection._address
    shell = await asyncio.create_subprocess_exec(SHELL_PYTHON, "-c", READER, address, stdout=-1)
    found = json.loads((await shell.communicate())[0].splitlines()[-1])
    (folder / "read.json").write_text(json.dumps(found | {"written": written}))


def test_groups_and_meters_read_back(tmp_path):
    require("bmv2")
    if not SHELL_PYTHON.exists():
        pytest.skip("needs p4runtime-shell: make setup-tests")
    run_text(
        """
        duration: 60s
        switches: [a]
        links:
          - {from: s, to: a, rate: 20Mbit}
          - {from: a, to: r1, rate: 1Mbit}
          - {from: a, to: idle, rate: 1Mbit}
          - {from: a, to: r3, rate: 3Mbit}
        sessions:
          - {name: v, scheme: branch, sources: [s], receivers: [r1, r3], params: {period: 50ms}}
        """,
        "bmv2",
        tmp_path,
        time_scale=1,
        companion=f"{__name__}:read_back",
    )
    found = json.loads((tmp_path / "results-bmv2" / "read.json").read_text())
    assert found["ports"] == [1, 3]
    assert found["meters"].keys() == {"1", "3"}
    for port, link_bps in (("1", 1e6), ("3", 3e6)):
        assert pytest.approx(found["meters"][port], rel=1e-4) in found["written"][port]
        assert max(found["written"][port]) == pytest.approx(link_bps, rel=0.05)
    assert found["fcps"] == 81
