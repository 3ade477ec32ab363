import json

from tests.support import ROOT, require
from weircast.dataplane.base import Drop
from weircast_testbed.emulation.namespaces import run_isolated


def test_both_data_planes_treat_6000_generated_frames_alike():
    require("ebpf")
    require("bmv2")
    done = run_isolated(
        "tests.system.differential:compare", "1", "6000", cwd=ROOT, capture_output=True, timeout=400
    )
    assert done.returncode == 0, done.stderr
    seen = json.loads(done.stdout)
    assert min(seen["outputs"] / 30, seen["rounds"], seen["igmp"]) > 100
    # The rest depend on timing, and the PTF suite has them.
    untested = {reason.name for reason in Drop} - set(seen["reasons"])
    assert untested == {"CONTROL_FLOOD", "QUEUE_FULL", "RED"}
