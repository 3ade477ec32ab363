"""How quickly controllers react, and how little `stpc-tree` must be slowed."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

from weircast_testbed.bench.processes import WEIRCAST, cost_of
from weircast_testbed.results.store import SUMMARY, read_stored
from weircast_testbed.results.summary import Summary
from weircast_testbed.scenario.loading import built_in_scenarios

_SCALES = {
    "ebpf": (10, 8, 6, 5, 4, 3.5, 3, 2.6, 2.3, 2, 1.75, 1.5, 1.3, 1.15, 1),
    "bmv2": (80, 60, 50, 40, 30, 25, 20, 15, 10),
}
_FIRST_TRY = {"ebpf": 3, "bmv2": 25}


def _run(weircast: Sequence[str], target: str, time_scale: float) -> Summary:
    """By path, since a baseline's own `stpc-tree` may differ."""
    run = "run", str(built_in_scenarios()["stpc-tree"]), "--target", target, "--out", "out"
    with tempfile.TemporaryDirectory() as folder:
        cost_of([*weircast, *run, "--time-scale", str(time_scale)], Path(folder))
        return read_stored(Path(folder, "out", SUMMARY))


def _faithful_run(weircast: Sequence[str], target: str, time_scale: float) -> Summary | None:
    """One of them, if two runs in three are. Near the edge, a single run is a matter of luck."""
    runs = [_run(weircast, target, time_scale) for _ in range(2)]
    if runs[0]["faithful"] != runs[1]["faithful"]:
        runs.append(_run(weircast, target, time_scale))
    return runs[-1] if runs[-1]["faithful"] else None


def _faithful_runs(weircast: Sequence[str], target: str) -> dict[float, Summary]:
    """By time scale. Steps from the first try toward the edge."""
    scales = _SCALES[target]
    index, faithful = scales.index(_FIRST_TRY[target]), {}
    tried: set[int] = set()
    while 0 <= index < len(scales) and index not in tried:
        tried.add(index)
        if summary := _faithful_run(weircast, target, scales[index]):
            faithful[scales[index]] = summary
        index += 1 if summary else -1
    return faithful


def smallest_time_scale(weircast: Sequence[str], target: str) -> float | None:
    return min(_faithful_runs(weircast, target), default=None)


def control_figures(target: str) -> dict[str, float | None]:
    """Latency is from the slowest faithful run."""
    faithful = _faithful_runs(WEIRCAST, target)
    figures = {f"smallest_time_scale_{target}": min(faithful, default=None)}
    for quantile in ("p50", "p99"):
        scale = max(faithful, default=None)
        latency_s = scale and faithful[scale]["control"][f"latency_{quantile}_s"] * scale
        figures[f"bcp_to_rate_{quantile}_s_{target}"] = latency_s
    return figures
