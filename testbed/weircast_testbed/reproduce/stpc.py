"""STPC and FPC on the 13-node tree of Tan, Liu and Yu."""

from collections.abc import Callable

from weircast_testbed.reproduce.study import Figure, Study
from weircast_testbed.results.store import Result

TITLE = "STPC and FPC: paper against measured"


def _link(label: str, key: str, factor: float) -> Callable[[Result], float]:
    return lambda result: float(result.summary["links"][label][key] * factor)


def _study(scheme: str, peak_kbit: str, at_n3: str, at_n8: str) -> Study:
    figures = [
        Figure(
            "Peak queue at n3 (kbit)", peak_kbit, _link("n3>n4", "queue_peak_bytes", 0.008), ".0f"
        ),
        Figure("Utilization of n3>n4 (%)", at_n3, _link("n3>n4", "utilization", 100), ".1f"),
        Figure("Utilization of n8>n9 (%)", at_n8, _link("n8>n9", "utilization", 100), ".1f"),
    ]
    return Study(scheme.upper(), "stpc-tree", figures, "Over the whole 1,000 ms.", scheme)


STUDIES = [_study("stpc", "227", "85.9", "85.4"), _study("fpc", "920", "82.9", "82.4")]
