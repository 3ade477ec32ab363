"""How quickly controllers react, and how little `stpc-tree` must be slowed."""

import tempfile
from pathlib import Path

from weircast_testbed.emulation.options import Options
from weircast_testbed.results.summary import Summary
from weircast_testbed.runner import run_scenario
from weircast_testbed.scenario.loading import load_scenario

_SCALES = {"ebpf": (10, 8, 6, 5, 4, 3, 2, 1), "bmv2": (80, 60, 50, 40, 30, 25, 20, 15, 10)}
_FIRST_TRY = {"ebpf": 5, "bmv2": 25}


def _run(target: str, time_scale: int) -> Summary:
    with tempfile.TemporaryDirectory() as folder:
        return run_scenario(
            load_scenario("stpc-tree"), target, Path(folder), Options(time_scale)
        ).summary


def _faithful_run(target: str, time_scale: int) -> Summary | None:
    """One of them, if two runs in three are. Near the edge, a single run is a matter of luck."""
    runs = [_run(target, time_scale) for _ in range(2)]
    if runs[0]["faithful"] != runs[1]["faithful"]:
        runs.append(_run(target, time_scale))
    return runs[-1] if runs[-1]["faithful"] else None


def control_figures(target: str) -> dict[str, float | None]:
    """Steps from the first try toward the edge. Latency is from the slowest faithful run."""
    scales = _SCALES[target]
    index, faithful = scales.index(_FIRST_TRY[target]), {}
    tried: set[int] = set()
    while 0 <= index < len(scales) and index not in tried:
        tried.add(index)
        if summary := _faithful_run(target, scales[index]):
            faithful[scales[index]] = summary["control"]
        index += 1 if summary else -1
    figures: dict[str, float | None] = {
        f"smallest_time_scale_{target}": min(faithful, default=None)
    }
    for quantile in ("p50", "p99"):
        scale = max(faithful, default=None)
        latency_s = scale and faithful[scale][f"latency_{quantile}_s"] * scale
        figures[f"bcp_to_rate_{quantile}_s_{target}"] = latency_s
    return figures
