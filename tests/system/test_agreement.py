import pytest

from tests.support import run_faithfully
from weircast_testbed.reproduce.agreement import flow_mbps
from weircast_testbed.scenario.loading import load_scenario
from weircast_testbed.simulation.run import simulate


@pytest.mark.slow
def test_simulated_reno_is_within_15_percent_of_the_kernels(dataplane, tmp_path):
    layout = load_scenario("reno-bottleneck")
    real, simulated = run_faithfully(layout, dataplane, tmp_path / "out"), simulate(layout)
    for flow in ("near", "far"):
        assert flow_mbps(flow, simulated) == pytest.approx(flow_mbps(flow, real), rel=0.15)
    # Receivers that hold back their ACKs leave a tenth of the link idle.
    assert real.summary["links"]["s1>s2"]["utilization"] > 0.97
