import json

import pytest

from tests.support import ROOT, case_text, require, run_text
from weircast_testbed.emulation.namespaces import run_isolated


def isolated(function, *arguments):
    require("ebpf")
    name = f"tests.system.netem:{function}"
    done = run_isolated(name, *arguments, cwd=ROOT, capture_output=True, timeout=60)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout or "null")


@pytest.fixture(scope="module")
def netem():
    if not isolated("has_netem"):
        pytest.skip("this kernel has no netem")


def test_netem_delays_frames_both_ways_and_takes_one_way_down(netem):
    isolated("cross")


def test_a_wide_tree_is_faithful_over_netem_and_follows_a_link_event(netem, tmp_path):
    """The slow branch's copies wait 200 ms in the switch, and that is no lateness of its link."""
    events = "measure_from: 2s\nevents: [{at: 5s, link: [s, d], up: false}]"
    result = run_text(case_text("four-branches") + events, "ebpf", tmp_path, time_scale=1)
    receivers = result.summary["sessions"]["f"]["receivers"]
    for name in "abc":
        assert receivers[name]["rate_bps"] == pytest.approx(500e3, rel=0.1)
        assert receivers[name]["loss"] == 0
    assert receivers["d"]["rate_bps"] == pytest.approx(0.75 * receivers["c"]["rate_bps"], rel=0.05)


def test_frames_that_are_held_beyond_their_delay_count_as_late():
    assert isolated("time_frames", "1gbit") == [20, 0, 0]
    # The burst takes 512 ms, and a frame is late after 67.
    timed, late, worst_s = isolated("time_frames", "1mbit")
    assert timed == 20 and late >= 14 and worst_s > 0.0165
