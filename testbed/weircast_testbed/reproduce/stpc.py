"""STPC and FPC on the 13-node tree of Tan, Liu and Yu."""

from collections.abc import Callable
from functools import partial

from weircast_testbed.reproduce.goals import NONE, near
from weircast_testbed.reproduce.study import FIVE_SEEDS, HEADLINE_SEEDS, Figure, Study
from weircast_testbed.results.store import Result
from weircast_testbed.scenario.model import Scenario

TITLE = "STPC and FPC, measured"

DELAYS_MS = (1, 5, 8)


def _link(label: str, key: str, factor: float) -> Callable[[Result], float]:
    return lambda result: float(result.summary["links"][label][key] * factor)


def _utilization(label: str) -> Callable[[Result], float]:
    return _link(label, "utilization", 100)


_PEAK_KBIT = _link("n3>n4", "queue_peak_bytes", 0.008)


def _study(scheme: str, peak_kbit: float, at_n3: float, at_n8: float) -> Study:
    figures = [
        Figure("Peak queue at n3 (kbit)", near(peak_kbit), _PEAK_KBIT, ".0f"),
        Figure("Utilization of n3>n4 (%)", near(at_n3, 0.05), _utilization("n3>n4"), ".1f"),
        Figure("Utilization of n8>n9 (%)", near(at_n8, 0.05), _utilization("n8>n9"), ".1f"),
    ]
    return Study(
        scheme.upper(),
        "stpc-tree",
        figures,
        "Over the whole 1,000 ms.",
        scheme,
        HEADLINE_SEEDS,
        series="The paper's experiment",
    )


def _with_delay(delay_ms: float, scenario: Scenario, target: str) -> Scenario:
    links = [
        link.model_copy(update={"delay": delay_ms / 1000}) if link.b == "n3" else link
        for link in scenario.links
    ]
    return scenario.model_copy(update={"links": links})


def _delay_study(scheme: str, delay_ms: float) -> Study:
    return Study(
        f"{scheme.upper()}, {delay_ms:g} ms",
        "stpc-tree",
        [
            Figure("Peak queue (kbit)", NONE, _PEAK_KBIT, ".0f"),
            Figure("Utilization (%)", NONE, _utilization("n3>n4"), ".1f"),
        ],
        "Measured at n3>n4. The scenario assumes 2 ms; 5 ms was fitted to the paper's STPC.",
        scheme,
        {"sim": FIVE_SEEDS},
        partial(_with_delay, delay_ms),
        series="The delay from n2 to n3",
        is_row=True,
    )


STUDIES = [
    _study("stpc", 227, 85.9, 85.4),
    _study("fpc", 920, 82.9, 82.4),
    *(_delay_study(scheme, delay_ms) for delay_ms in DELAYS_MS for scheme in ("stpc", "fpc")),
]
