import json

import pytest

from tests.support import ROOT, require
from weircast_testbed.emulation.namespaces import run_isolated


def isolated(function, *arguments):
    require("ebpf")
    name = f"tests.system.netem:{function}"
    done = run_isolated(name, *arguments, cwd=ROOT, capture_output=True, timeout=60)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout or "null")


def test_netem_delays_frames_both_ways_and_takes_one_way_down():
    if not isolated("has_netem"):
        pytest.skip("this kernel has no netem")
    isolated("cross")


def test_frames_that_are_held_beyond_their_delay_count_as_late():
    assert isolated("time_frames", "1gbit") == [20, 0, 0]
    # The burst takes 512 ms, and a frame is late after 67.
    timed, late, worst_s = isolated("time_frames", "1mbit")
    assert timed == 20 and late >= 14 and worst_s > 0.0165
