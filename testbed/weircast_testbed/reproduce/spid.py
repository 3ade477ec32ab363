"""The experiment of Mahmoud and Hamid, and more sources than their gains can hold."""

from collections.abc import Callable
from functools import partial

import numpy as np

from weircast_testbed.reproduce.goals import NONE, at_least, at_most, exactly, near
from weircast_testbed.reproduce.study import Figure, Study
from weircast_testbed.results.series import Key
from weircast_testbed.results.store import Result
from weircast_testbed.scenario.loading import load_scenario
from weircast_testbed.scenario.model import Scenario

TITLE = "SPID and SPI, measured"

SESSION = "conference"
JOIN_S = 1.0
WINDOW_S = 0.05
"""A packet more or less in this time is 2% of 1 Mb/s."""
TOLERANCE = 0.05


def mean_rate_bps(result: Result, source: str, start_s: float, end_s: float) -> float:
    """What a source sent, FCPs included."""
    times, rates = result.series[Key("source", SESSION, source, "rate_bps")]
    edges = np.array([0, *times])
    sent_bits = np.cumsum([0, *(np.diff(edges) * rates)])
    first, last = np.interp([start_s, end_s], edges, sent_bits)
    return float(last - first) / (end_s - start_s)


def settling_ms(
    result: Result, source: str, start_s: float, end_s: float, rate_bps: float
) -> float | None:
    """From `start_s` to the middle of the first window after which all are near `rate_bps`."""
    settled_ms = None
    for middle_s in np.arange(end_s - WINDOW_S, start_s + WINDOW_S / 2, -WINDOW_S / 10):
        mean_bps = mean_rate_bps(result, source, middle_s - WINDOW_S / 2, middle_s + WINDOW_S / 2)
        # Whole packets land on the limit exactly, where a stored series' digits must not decide.
        if abs(round(mean_bps, -2) - rate_bps) > TOLERANCE * rate_bps:
            break
        settled_ms = 1e3 * (float(middle_s) - start_s)
    return settled_ms


def source_rates_bps(result: Result) -> list[float]:
    return [each["rate_bps"] for each in result.summary["sessions"][SESSION]["sources"].values()]


def _loss_percent(result: Result) -> float:
    receivers = result.summary["sessions"][SESSION]["receivers"].values()
    return 100 * float(max(each["loss"] for each in receivers))


def _of_link(link: str, key: str, scale: float) -> Callable[[Result], float]:
    return lambda result: scale * result.summary["links"][link][key]


def _adapt(pinned: dict[str, str], scenario: Scenario, target: str) -> Scenario:
    (session,) = scenario.sessions
    if target != "sim":
        few = load_scenario("spid-three-receivers", scheme=session.scheme, seed=scenario.seed)
        scenario, (session,) = few.scenario, few.scenario.sessions
    sessions = [session.model_copy(update={"params": session.params | pinned})]
    return scenario.model_copy(update={"sessions": sessions})


def _two_sources(scheme: str, gains: str, pinned: dict[str, str], method: str) -> Study:
    alone_ms, joined_ms, queue_kbit = {"spid": (120, 130, 155), "spi": (160, 170, 173)}[scheme]
    figures = [
        Figure(
            "s1 from 750 to 1,000 ms (Mb/s)",
            near(2, TOLERANCE),
            lambda r: _alone_bps(r) / 1e6,
            ".3f",
        ),
        Figure(
            "s1 from 1,500 ms (Mb/s)",
            near(1, TOLERANCE),
            lambda r: source_rates_bps(r)[0] / 1e6,
            ".3f",
        ),
        Figure(
            "s2 from 1,500 ms (Mb/s)",
            near(1, TOLERANCE),
            lambda r: source_rates_bps(r)[1] / 1e6,
            ".3f",
        ),
        Figure(
            "s1 settles at 2 Mb/s (ms)",
            near(alone_ms),
            lambda result: settling_ms(result, "s1", 0, JOIN_S, 2e6),
            ".0f",
        ),
        Figure(
            "s1 settles at 1 Mb/s (ms after s2 joins)",
            near(joined_ms),
            lambda result: settling_ms(result, "s1", JOIN_S, 2 * JOIN_S, 1e6),
            ".0f",
        ),
        Figure("Loss from 1,500 ms, worst receiver (%)", exactly(0), _loss_percent),
        Figure(
            "Queue at r21 from 1,500 ms (kbit)",
            near(queue_kbit if pinned else 370),
            _of_link("g2>r21", "queue_mean_bytes", 8e-3),
            ".0f",
        ),
    ]
    name = f"{scheme.upper()}, two sources, {gains}"
    seeds = {"sim": (1, 2, 3), "ebpf": (1,), "bmv2": (1,)}
    return Study(name, "spid-two-sources", figures, method, scheme, seeds, partial(_adapt, pinned))


def _alone_bps(result: Result) -> float:
    return mean_rate_bps(result, "s1", 0.75 * JOIN_S, JOIN_S)


def _spread_percent(result: Result) -> float:
    rates_bps = source_rates_bps(result)
    return 100 * (max(rates_bps) / min(rates_bps) - 1)


_EIGHT_SOURCES = [
    Figure("Fastest source over slowest (% more)", at_most(15), _spread_percent, ".1f"),
    Figure("Bottleneck used (%)", at_least(95), _of_link("left>right", "utilization", 100), ".1f"),
    Figure("Mean queue (kB)", near(20.8), _of_link("left>right", "queue_mean_bytes", 1e-3)),
    Figure("Peak queue (kB)", NONE, _of_link("left>right", "queue_peak_bytes", 1e-3)),
    Figure("Loss, worst receiver (%)", exactly(0), _loss_percent),
]
_METHOD = (
    "Expected values are the paper's, but for the queue, which holds the three targets. Rates "
    "include FCPs. A source has settled once every 50 ms mean of its rate stays within 5%; the "
    "time is the middle of the first such window. ebpf and bmv2 run `spid-three-receivers`."
)
_PAPER = {"epsilon": "1/20", "mu": "6Mbit"}
_AS_PAPER = "As above, with `epsilon: 1/20` and `mu: 6Mbit` added to `params`."

STUDIES = [
    _two_sources("spid", "self-tuned", {}, _METHOD),
    _two_sources("spi", "self-tuned", {}, "As above."),
    *(_two_sources(scheme, "the paper's gains", _PAPER, _AS_PAPER) for scheme in ("spid", "spi")),
    *(
        Study(
            f"{scheme.upper()}, eight sources",
            "spid-eight-sources",
            _EIGHT_SOURCES,
            "Defaults, from 2 s after the last source starts. The queue's target is 20.8 kB.",
            scheme,
        )
        for scheme in ("spid", "spi")
    ),
]
