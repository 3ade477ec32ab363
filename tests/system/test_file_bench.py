import json
import shutil

import pytest

from tests.support import layout_of, require
from weircast_testbed.bench.files import file_times_s
from weircast_testbed.emulation.namespaces import run_isolated


@pytest.mark.skipif(not shutil.which("uftp"), reason="needs uftp")
def test_both_transfers_cross_the_same_links(tmp_path):
    require("ebpf")
    layout = layout_of("""
        duration: 1s
        switches: [s1]
        links:
          - {from: src, to: s1, rate: 20Mbit, delay: 1ms}
          - {from: s1, to: slow, rate: 2Mbit, delay: 2ms}
          - {from: s1, to: fast, rate: 8Mbit, delay: 2ms}
        sessions: [{name: s, scheme: branch, sources: [src], receivers: [slow, fast], file: 100kB}]
    """)
    for times_s in file_times_s(layout.scenario, tmp_path / "out"):
        assert times_s["slow"] > 0.4 and times_s["fast"] > 0.1  # what the links allow


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("uftp"), reason="needs uftp")
def test_the_lan_comparison_counts_what_was_sent():
    require("ebpf")
    function = "weircast_testbed.bench.lan:file_on_a_lan"
    done = run_isolated(function, "2000000", "1", capture_output=True)
    (trial,) = json.loads(done.stdout)
    assert all(1.03 < times_sent < 1.15 for _, times_sent in trial.values())
