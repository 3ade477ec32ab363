"""SPID with default parameters, on networks that the papers do not try."""

import pytest

from tests.support import simulate_text


def simulated(links, sources, receivers, *, seconds=8, measure_from=4, params="{}", more=""):
    """A link is `from to Mbit ms`, and switches are named w-something."""
    rows = [link.split() for link in links]
    switches = sorted({node for row in rows for node in row[:2] if node.startswith("w")})
    flat = (f"{{from: {a}, to: {b}, rate: {r}Mbit, delay: {d}ms}}" for a, b, r, d in rows)
    return simulate_text(f"""
duration: {seconds}s
measure_from: {measure_from}s
switches: [{", ".join(switches)}]
links: [{", ".join(flat)}]
sessions:
  - {{name: x, scheme: spid, sources: [{sources}], receivers: [{receivers}], params: {params}}}
{more}
""").summary


def rates_mbps(summary):
    return [each["rate_bps"] / 1e6 for each in summary["sessions"]["x"]["sources"].values()]


TWO_SOURCES = ["s1 w 100 1", "s2 w 100 30", "w r 4 5"]


@pytest.mark.parametrize(
    ("sources", "options", "expected"),
    [
        ("s1, {host: s2, stop: 2s}", {}, [4, 0]),
        ("s1, s2", {"more": "events: [{at: 2s, link: [w, r], rate: 2Mbit}]"}, [1, 1]),
        ("s1, s2", {"more": "events: [{at: 5s, session: x, scheme: spi}]"}, [2, 2]),
        ("s1, s2", {"more": "events: [{at: 0s, link: [s1, w], control_loss: 20%}]"}, [2, 2]),
        ("s1, s2", {"params": "{max_rate: {s2: 1Mbit}}"}, [3, 1]),
        ("s1, s2", {"params": "{max_rate: 1Mbit}"}, [1, 1]),
    ],
)
def test_two_sources_share_what_there_is(sources, options, expected):
    summary = simulated(TWO_SOURCES, sources, "r", **options)
    assert rates_mbps(summary) == pytest.approx(expected, rel=0.05)
    assert summary["links"]["w>r"]["drops"] == 0


def test_sources_that_are_receivers_fill_the_link_both_ways():
    links = ["a w1 100 2", "b w1 100 2", "c w2 100 2", "d w2 100 2", "w1 w2 4 10"]
    summary = simulated(links, "a, b, c, d", "a, b, c, d")
    assert rates_mbps(summary) == pytest.approx([2] * 4, rel=0.05)


def test_a_far_bottleneck_loses_nothing_while_near_branches_answer_first():
    links = ["s w1 100 1", "w1 near 100 1", "w1 w2 100 50", "w2 far 1 10"]
    link = simulated(links, "s", "near, far", seconds=4, measure_from=0)["links"]["w2>far"]
    assert link["drops"] == 0
    assert link["utilization"] > 0.85


def test_a_chain_of_short_links_settles_though_each_adds_a_period():
    links = ["s w0 100 0.1", *(f"w{n} w{n + 1} 100 0.1" for n in range(14)), "w14 r 2 0.1"]
    link = simulated(links, "s", "r", params="{desired: 15kB}")["links"]["w14>r"]
    assert link["queue_mean_bytes"] == pytest.approx(15_000, rel=0.1)
    assert link["queue_peak_bytes"] <= 18_000


def test_one_slow_receiver_can_hold_the_targets_of_all_the_others():
    links = ["s w 100 5", "w r0 1 5", *(f"w r{n} 100 {n}" for n in range(1, 25))]
    receivers = ", ".join(f"r{n}" for n in range(25))
    summary = simulated(links, "s", receivers, seconds=16, measure_from=12)
    link = summary["links"]["w>r0"]
    assert link["queue_mean_bytes"] == pytest.approx(64_000 / 2, rel=0.2)
    assert link["drops"] == 0


@pytest.mark.parametrize("scheme", ["spid", "spi"])
def test_red_finds_nothing_to_drop(scheme):
    text = """
duration: 10s
measure_from: 4s
switches: [w]
links:
  - {from: s, to: w, rate: 10Mbit, delay: 20ms}
  - {from: w, to: slow, rate: 1Mbit, delay: 20ms, aqm: red, red: {weight_shift: 5}}
  - {from: w, to: fast, rate: 10Mbit}
sessions: [{name: x, scheme: spid, sources: [s], receivers: [slow, fast]}]
"""
    link = simulate_text(text, scheme=scheme).summary["links"]["w>slow"]
    assert link["drops"] == 0
    assert link["utilization"] > 0.98
