"""Sessions, membership and events, on every target."""

import json
from statistics import fmean

import pytest

from tests.support import require, run_text


def mean_rate(result, receiver, start, end):
    trace = next(
        t for key, t in result.series.select("receiver", "rate_bps") if key.name == receiver
    )
    return fmean(value for time, value in zip(*trace, strict=True) if start < time <= end)


def test_two_sessions_share_a_bottleneck_in_a_graph_with_a_cycle(target, tmp_path):
    summary = run_text(
        """
        duration: 6s
        measure_from: 2s
        switches: [a, b, c]
        links:
          - {from: s1, to: a, rate: 20Mbit, delay: 1ms}
          - {from: s2, to: a, rate: 20Mbit, delay: 8ms}
          - {from: a, to: b, rate: 4Mbit, delay: 5ms}
          - {from: a, to: c, rate: 20Mbit, delay: 4ms}
          - {from: c, to: b, rate: 20Mbit, delay: 4ms}
          - {from: b, to: "no", rate: 20Mbit, delay: 1ms}
          - {from: b, to: "получатель номер два; $(true)", rate: 20Mbit, delay: 1ms}
        sessions:
          - {name: one, scheme: stpc, sources: [s1], receivers: ["no"]}
          - {name: two, scheme: stpc, sources: [{host: s2, start: 0.5s}],
             receivers: ["no", "получатель номер два; $(true)"]}
        """,
        target,
        tmp_path,
    ).summary
    one, two = (summary["sessions"][name]["receivers"] for name in ("one", "two"))
    rates = one["no"]["rate_bps"], two["no"]["rate_bps"]
    assert min(rates) >= 0.3 * sum(rates)
    # The sessions start at 75% of the link. The law raises them until they queue, and from then
    # on the link idles only if both queues are at the bottom of their swing.
    assert sum(rates) >= 0.85 * 4e6
    assert [each["duplicates"] for each in (*one.values(), *two.values())] == [0, 0, 0]
    assert summary["links"]["c>b"]["utilization"] < 0.001


@pytest.mark.parametrize("igmp", [2, 3])
def test_the_session_rises_when_its_slowest_receiver_leaves(target, igmp, tmp_path):
    if igmp == 2 and target == "sim":
        pytest.skip("simulated hosts speak only IGMPv3")
    result = run_text(
        """
        duration: 8s
        switches: [a, b]
        links:
          - {from: s, to: a, rate: 20Mbit, delay: 2ms}
          - {from: a, to: b, rate: 20Mbit, delay: 2ms}
          - {from: a, to: fast, rate: 3Mbit, delay: 2ms}
          - {from: b, to: slow, rate: 1Mbit, delay: 2ms}
        sessions:
          - {name: v, scheme: stpc, sources: [s],
             receivers: [fast, {host: slow, start: 0.1s, stop: 2.5s}]}
        """,
        target,
        tmp_path,
        companion="tests.system.companions:force_igmp_v2" if igmp == 2 else None,
    )
    assert 0.6e6 < mean_rate(result, "slow", 0.5, 2.5) < 1.02e6
    assert mean_rate(result, "fast", 0.5, 2.5) < 1.2e6
    # With empty queues STPC climbs by alpha * e^0.9 * desired / period^2, here 0.65 Mbit/s each
    # second. Even from nothing at 3.5 s, that averages 75% of the link over these two seconds.
    # Once there, it swings by less than a tenth of the link.
    assert 0.6 * 3e6 < mean_rate(result, "fast", 6, 8) < 3.06e6
    pruned = next(t for key, t in result.series.select("link", "utilization") if key.name == "a>b")
    assert fmean(value for time, value in zip(*pruned, strict=True) if time > 3.5) < 0.001


def test_several_sources_and_a_link_that_changes_rate(target, tmp_path):
    result = run_text(
        """
        duration: 6s
        measure_from: 4s
        switches: [a]
        links:
          - {from: s1, to: a, rate: 20Mbit, delay: 2ms}
          - {from: s2, to: a, rate: 20Mbit, delay: 2ms}
          - {from: a, to: r, rate: 4Mbit, delay: 2ms}
        sessions: [{name: v, scheme: damped, sources: [s1, s2], receivers: [r]}]
        events: [{at: 2.5s, link: [r, a], rate: 2Mbit}]
        """,
        target,
        tmp_path,
    )
    assert mean_rate(result, "r", 1.5, 2.5) == pytest.approx(4e6, rel=0.1)
    sources = result.summary["sessions"]["v"]["sources"].values()
    assert [source["rate_bps"] for source in sources] == pytest.approx([1e6, 1e6], rel=0.15)
    assert result.summary["links"]["a>r"]["utilization"] == pytest.approx(1, abs=0.08)


def test_a_switch_at_its_limits_serves_every_session(dataplane, tmp_path):
    params = {"layers": 16, "max_rate": "40kbit", "min_rate": "40kbit"}
    ends = [{"sources": [f"h{n % 32}"], "receivers": [f"h{(n + 1) % 32}"]} for n in range(64)]
    sessions = [{"name": n, "scheme": "flmcc", "params": params, **ends[n]} for n in range(64)]
    links = [{"from": "a", "to": f"h{n}", "rate": "10Mbit"} for n in range(32)]
    scenario = json.dumps(
        {"duration": "2s", "switches": ["a"], "links": links, "sessions": sessions}
    )
    summary = run_text(scenario, dataplane, tmp_path, time_scale=1).summary
    rates = [r["rate_bps"] for s in summary["sessions"].values() for r in s["receivers"].values()]
    assert len(rates) == 64 and min(rates) > 25e3


def test_bmv2_says_when_sessions_share_a_queue(tmp_path):
    require("bmv2")
    sessions = ", ".join(
        f"{{name: v{n}, scheme: damped, sources: [s], receivers: [r]}}" for n in range(8)
    )
    summary = run_text(
        f"""
        duration: 3s
        switches: [a]
        links: [{{from: s, to: a, rate: 20Mbit}}, {{from: a, to: r, rate: 4Mbit}}]
        sessions: [{sessions}]
        """,
        "bmv2",
        tmp_path,
    ).summary
    assert "a: bmv2 has 7 session queues a port, so some sessions shared one" in summary["warnings"]
    assert min(each["receivers"]["r"]["rate_bps"] for each in summary["sessions"].values()) > 2e5
