"""The IETF's test cases for real-time congestion control, with sources that always have data."""

from collections.abc import Iterator

from weircast_testbed.reproduce.dumbbells import LINK, sharing
from weircast_testbed.reproduce.goals import Goal, at_least
from weircast_testbed.reproduce.study import FIVE_SEEDS, Figure, Study
from weircast_testbed.results.store import Result

TITLE = "The test cases of RFC 8867"
_FORMAT = ".1%"


def _least_use(result: Result) -> float:
    """Of each direction that a session takes."""
    crossed = {hop for tree in result.layout.trees.values() for hop in tree}
    hops = crossed.intersection((LINK, LINK.reverse))
    return float(min(result.summary["links"][hop.label]["utilization"] for hop in hops))


def _session_part(result: Result) -> float:
    rate_bps = result.summary["sessions"]["m1"]["receivers"]["r1"]["rate_bps"]
    return float(rate_bps / result.summary["links"][LINK.label]["capacity_bps"])


def _flow_part(result: Result) -> float:
    (rate_bps,) = result.summary["flows"]["tcp"]["rates_bps"]
    return float(rate_bps / result.summary["links"][LINK.label]["capacity_bps"])


_USE = Figure("Use of the link", at_least(0.9, ".0%"), _least_use, _FORMAT)
_EVEN = Figure(
    "Slowest over fastest", at_least(0.7, ".0%"), lambda r: sharing(r)["evenness"], ".0%"
)
_LOSS = Figure("Loss", Goal("under 1%", high=0.01), lambda r: sharing(r)["loss"], ".2%")
_QUEUE = Figure(
    "Queueing at p95 (ms)", Goal("under 100", high=100), lambda r: 1e3 * sharing(r)["queueing_s"]
)
_PARTS = [
    Figure(name, at_least(0.3, ".0%"), measure, _FORMAT)
    for name, measure in (("The session's part", _session_part), ("TCP's part", _flow_part))
]
_CASES = {
    "5.1": ("One session, as the rate changes", [_USE, _LOSS, _QUEUE]),
    "5.2": ("Two sessions, as the rate changes", [_USE, _EVEN, _LOSS, _QUEUE]),
    "5.3": ("A session each way", [_USE, _LOSS, _QUEUE]),
    "5.4": ("Three sessions, 20 s apart", [_USE, _EVEN, _LOSS, _QUEUE]),
    "5.5": ("Five round trips", [_USE, _EVEN, _LOSS, _QUEUE]),
    "5.6": ("Beside a long TCP flow", _PARTS),
    "5.8": ("A session that pauses", [_USE, _EVEN, _LOSS, _QUEUE]),
}


def _studies() -> Iterator[Study]:
    for case, (title, figures) in _CASES.items():
        for scheme in ("branch", "damped"):
            seeds = {"sim": FIVE_SEEDS, "ebpf": (1,)} | ({"bmv2": (1,)} if case == "5.4" else {})
            yield Study(
                f"{case}, {scheme}",
                f"rfc8867-{case.replace('.', '-')}",
                figures,
                "Measured from 10 s after the last start.",
                scheme,
                seeds,
                series=f"{case}: {title}",
            )


STUDIES = list(_studies())
