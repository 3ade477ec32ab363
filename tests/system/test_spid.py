"""The built-in SPID scenarios, on every target."""

import pytest

from tests.support import require, run_faithfully, weircast
from weircast_testbed.reproduce.spid import SESSION, mean_rate_bps, settling_ms, source_rates_bps
from weircast_testbed.scenario.loading import find_scenario, load_scenario

SLOW = pytest.mark.slow


def run(scenario, scheme, target, folder):
    require(target)
    result = run_faithfully(load_scenario(scenario, scheme=scheme), target, folder / "out")
    for receiver in result.summary["sessions"][SESSION]["receivers"].values():
        assert (receiver["loss"], receiver["duplicates"]) == (0, 0)
    return result


@pytest.mark.parametrize(
    ("scenario", "scheme", "where"),
    [
        ("spid-three-receivers", "spid", "sim"),
        ("spid-three-receivers", "spi", "sim"),
        ("spid-three-receivers", "spid", "ebpf"),
        pytest.param("spid-three-receivers", "spid", "bmv2", marks=SLOW),
        pytest.param("spid-two-sources", "spid", "sim", marks=SLOW),
    ],
)
def test_the_rate_settles_at_two_and_then_at_one_each(scenario, scheme, where, tmp_path):
    result = run(scenario, scheme, where, tmp_path)
    assert mean_rate_bps(result, "s1", 0.75, 1) == pytest.approx(2e6, rel=0.05)
    assert source_rates_bps(result) == pytest.approx([1e6, 1e6], rel=0.05)
    # The one full queue holds the targets of all three groups.
    queue_bytes = result.summary["links"]["g2>r21"]["queue_mean_bytes"]
    assert 8 * queue_bytes == pytest.approx(370e3, rel=0.05)
    assert not [key for key in result.series if key.metric == "learned_bps"]  # no link is hidden
    if where == "sim":
        assert 50 < settling_ms(result, "s1", 1, 2, 1e6) < 500
        assert settling_ms(result, "s1", 1, 2, 2e6) is None


@pytest.mark.parametrize(
    "where", ["sim", pytest.param("ebpf", marks=SLOW), pytest.param("bmv2", marks=SLOW)]
)
def test_eight_sources_share_the_bottleneck(where, tmp_path):
    result = run("spid-eight-sources", "spid", where, tmp_path)
    rates_bps, link = source_rates_bps(result), result.summary["links"]["left>right"]
    assert max(rates_bps) <= 1.15 * min(rates_bps)
    assert link["utilization"] >= 0.95
    assert link["queue_peak_bytes"] < 3 * link["queue_mean_bytes"]


def test_unstable_pinned_gains_stop_a_run_before_it_starts(tmp_path):
    scenario, out = tmp_path / "pinned.yaml", tmp_path / "out"
    text = find_scenario("spid-eight-sources").read_text() + "    params: {epsilon: 1/20}\n"
    scenario.write_text(text)
    done = weircast("run", scenario, "--target", "sim", "--out", out)
    assert done.returncode == 2
    assert f"pinned.yaml:{len(text.splitlines())}" in done.stderr
    assert "unstable for 8 sources" in done.stderr
    assert not out.exists()
