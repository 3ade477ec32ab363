import math

import pytest

from tests.support import simulate_text
from weircast.schemes import HopParams, Report, Round
from weircast.schemes.damped import Damped

PARAMS = {"period": "10ms", "desired": "12.5kB"}


def update(law, rate_bps, children, now=1.0):
    return law.update(Round(rate_bps, children[0], {}, dict(enumerate(children))), now)


@pytest.mark.parametrize(
    ("rate_bps", "depth_bytes", "expected_bps"),
    [
        (10e6, 10_000, 10e6),
        (10e6, 0, 10.8e6),  # 80 kbit short, over 3 * 30 ms + 10 ms
        (11e6, 0, 10.5e6),  # 30 kbit of that are on their way
        (10e6, 20_000, 9.2e6),
        (10e6, 10**6, 7.5e6),
    ],
)
def test_the_law_gives_the_manuals_values(rate_bps, depth_bytes, expected_bps):
    law, child = Damped(HopParams(**PARAMS)), Report(depth_bytes, 10_000, 10e6, 2)
    assert update(law, rate_bps, [child]) == pytest.approx(expected_bps)


def test_what_is_in_flight_is_counted_by_time_and_not_by_rounds():
    law, child = Damped(HopParams(**PARAMS)), Report(10_000, 10_000, 10e6, 2)
    update(law, 20e6, [child], now=1.0)
    assert update(law, 10e6, [child], now=1.04) == pytest.approx(10e6)


def test_the_slowest_child_decides_and_odd_rates_do_no_harm():
    law, fine = Damped(HopParams(**PARAMS)), Report(10_000, 10_000, 10e6, 0)
    assert update(law, 10e6, [fine._replace(rate_bps=math.inf), fine]) == 10e6
    assert update(law, 10e6, [fine._replace(rate_bps=0), fine]) == 0


@pytest.mark.parametrize("delay_ms", [1, 25])
def test_queues_settle_at_their_targets_after_a_step(delay_ms):
    result = simulate_text(f"""
        duration: 5s
        measure_from: 3.5s
        switches: [a, b]
        links:
          - {{from: src, to: a, rate: 100Mbit, delay: {delay_ms}ms}}
          - {{from: a, to: b, rate: 100Mbit, delay: {delay_ms}ms}}
          - {{from: b, to: r, rate: 8Mbit, delay: {delay_ms}ms}}
        sessions:
          - {{name: s, scheme: damped, sources: [src], receivers: [r], params: {{desired: 15kB}}}}
        events: [{{at: 1s, link: [b, r], rate: 5Mbit}}]
    """)
    links = result.summary["links"]
    assert links["b>r"]["utilization"] > 0.99
    for hop in ("a>b", "b>r"):
        assert links[hop]["queue_mean_bytes"] == pytest.approx(15_000, abs=1500)
        assert links[hop]["queue_peak_bytes"] <= 18_000
