import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import layout_of
from weircast_testbed.results.ideal import Claimant, ideal_rates, max_min_rates

TREE = """
duration: 10s
switches: [a, b]
links:
  - {from: src, to: a, rate: 100Mbit}
  - {from: other, to: a, rate: 100Mbit}
  - {from: a, to: b, rate: 9Mbit}
  - {from: b, to: slow, rate: 2Mbit}
  - {from: b, to: fast, rate: 50Mbit}
sessions: [{name: tv, scheme: branch, sources: [src], receivers: [slow, fast]}]
"""


def flow(keys):
    return f"flows: [{{name: f, from: other, to: fast, {keys}}}]"


@pytest.mark.parametrize(
    ("scheme", "text", "mbps"),
    [
        ("branch", TREE, (2, 9)),
        ("flmcc", TREE, (2, 9)),
        ("damped", TREE, (2, 2)),
        ("branch", TREE + flow("kind: tcp, count: 2"), (2, 3)),
        ("branch", TREE + flow("kind: tcp, count: 8"), (1, 1)),
        ("branch", TREE + flow("kind: tcp, start: 5s"), (2, 6.75)),
        ("branch", TREE + flow("kind: udp, rate: 1Mbit"), (2, 8)),
        ("damped", TREE.replace("[slow,", "[{host: slow, stop: 5s},"), (1, 5.5)),
        ("branch", TREE.replace("fast]}", "fast], params: {max_rate: 4Mbit}}"), (2, 4)),
        ("spid", TREE.replace("[src]", "[src, other]"), (2, 2)),
        ("branch", TREE + "events: [{at: 5s, link: [a, b], rate: 1Mbit}]", (1.5, 5)),
        ("damped", TREE + "events: [{at: 5s, link: [b, slow], up: false}]", (1, 5.5)),
    ],
)
def test_the_ideal_rate(scheme, text, mbps):
    rates = ideal_rates(layout_of(text, scheme=scheme), (0, 10))
    assert (rates["tv", "slow"] / 1e6, rates["tv", "fast"] / 1e6) == pytest.approx(mbps)


CLAIMANTS = st.builds(
    Claimant,
    stream=st.integers(0, 3),
    hops=st.lists(st.sampled_from("abcde"), min_size=1, unique=True),
    weight=st.just(1),
    most_bps=st.sampled_from([math.inf, 3.0, 20.0]),
)


@given(st.lists(CLAIMANTS, min_size=1), st.lists(st.integers(0, 100), min_size=5, max_size=5))
def test_each_rate_is_at_its_limit_or_is_the_highest_on_a_full_hop(claimants, capacities):
    capacity = dict(zip("abcde", capacities, strict=True))
    rates, carried = max_min_rates(claimants, capacity), {hop: {} for hop in capacity}
    for (stream, hops, *_), rate in zip(claimants, rates, strict=True):
        for hop in hops:
            carried[hop][stream] = max(rate, carried[hop].get(stream, 0))
    spare = {hop: capacity[hop] - sum(streams.values()) for hop, streams in carried.items()}
    assert min(spare.values()) > -1e-6
    for claimant, rate in zip(claimants, rates, strict=True):
        held = (spare[h] < 1e-6 and rate > max(carried[h].values()) - 1e-6 for h in claimant.hops)
        assert rate == claimant.most_bps or any(held)
