"""STPC and FPC on the 13-node tree of Tan, Liu and Yu."""

from collections.abc import Callable

from weircast_testbed.reproduce.goals import near
from weircast_testbed.reproduce.study import HEADLINE_SEEDS, Figure, Study
from weircast_testbed.results.store import Result

TITLE = "STPC and FPC: paper against measured"


def _link(label: str, key: str, factor: float) -> Callable[[Result], float]:
    return lambda result: float(result.summary["links"][label][key] * factor)


def _study(scheme: str, peak_kbit: float, at_n3: float, at_n8: float) -> Study:
    figures = [
        Figure(
            "Peak queue at n3 (kbit)",
            near(peak_kbit),
            _link("n3>n4", "queue_peak_bytes", 0.008),
            ".0f",
        ),
        Figure(
            "Utilization of n3>n4 (%)", near(at_n3, 0.05), _link("n3>n4", "utilization", 100), ".1f"
        ),
        Figure(
            "Utilization of n8>n9 (%)", near(at_n8, 0.05), _link("n8>n9", "utilization", 100), ".1f"
        ),
    ]
    return Study(
        scheme.upper(), "stpc-tree", figures, "Over the whole 1,000 ms.", scheme, HEADLINE_SEEDS
    )


STUDIES = [_study("stpc", 227, 85.9, 85.4), _study("fpc", 920, 82.9, 82.4)]
