import json

from tests.support import ROOT, require
from weircast.dataplane.base import Drop
from weircast_testbed.emulation.namespaces import run_isolated


def compare(function, *arguments):
    name = f"tests.system.differential.compare:{function}"
    done = run_isolated(name, *arguments, cwd=ROOT, capture_output=True, timeout=400)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_both_data_planes_treat_7000_generated_frames_alike_by_routes_and_as_bridges():
    require("ebpf")
    require("bmv2")
    seen, bridged = compare("ebpf_and_bmv2", "1", "6000", "1000")
    assert bridged["outputs"] > 5000 and bridged["rounds"] > 5
    assert min(seen["outputs"] / 30, seen["rounds"], seen["igmp"]) > 100 and seen["thinned"] > 50
    assert seen["paths"] > 10 and seen["snooped"] > 100 and "BLOCKED" in bridged["reasons"]
    # The rest depend on timing, and the PTF suite has them.
    untested = {reason.name for reason in Drop} - set(seen["reasons"])
    assert untested == {"CONTROL_FLOOD", "QUEUE_FULL", "RED", "BLOCKED"}


def test_the_simulator_treats_3000_whole_packets_as_a_data_plane_does(dataplane):
    (seen,) = compare("simulator_and", dataplane, "2", "3000")
    assert min(seen["outputs"] / 20, seen["rounds"], seen["igmp"], seen["thinned"]) > 50
    assert seen["snooped"] > 50
    assert seen["paths"] > 10
    assert set(seen["reasons"]) == {
        "NO_ROUTE",
        "UNKNOWN_SESSION",
        "WRONG_PORT",
        "NO_BRANCH",
        "BCP_OFF_TREE",
        "BCP_STALE",
        "METER",
    }
