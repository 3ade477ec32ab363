"""How a run's time and memory grow with its receivers and its duration."""

import asyncio
import tempfile
from collections.abc import Sequence
from pathlib import Path
from statistics import median

from weircast.config.documents import parse_document
from weircast_testbed.bench.processes import WEIRCAST, Cost, cost_of
from weircast_testbed.emulation.options import Options
from weircast_testbed.runner import run_scenario
from weircast_testbed.scenario.loading import lay_out

_FAN_OUT = 20
_RECEIVERS, _DURATION_S = 100, 5
_CROWD, _CROWD_TRIALS = 10_000, 3
_LIVE_S = 30


def _scenario(receivers: int, duration_s: float) -> str:
    """A tree in which no switch has more than `_FAN_OUT` children."""
    level = hosts = [f"r{n}" for n in range(receivers)]
    switches: list[str] = []
    ends: list[tuple[str, str]] = []
    while len(level) > 1 or not switches:
        parents = [f"w{len(switches) + n}" for n in range(-(-len(level) // _FAN_OUT))]
        ends += [(parents[n // _FAN_OUT], child) for n, child in enumerate(level)]
        switches, level = switches + parents, parents
    ends.append(("s", level[0]))
    links = "".join(f"  - {{from: {a}, to: {b}, rate: 2Mbit, delay: 2ms}}\n" for a, b in ends)
    return (
        f"duration: {duration_s}s\nswitches: [{', '.join(switches)}]\nlinks:\n{links}"
        f"sessions: [{{name: v, scheme: stpc, sources: [s], receivers: [{', '.join(hosts)}]}}]\n"
    )


def _cost(receivers: int, duration_s: float, weircast: Sequence[str] = WEIRCAST) -> Cost:
    """Of a whole `weircast run`, report included."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "scaling.yaml").write_text(_scenario(receivers, duration_s))
        return cost_of([*weircast, "run", "scaling.yaml", "--target", "sim"], Path(folder))


def scaling_figures() -> dict[str, float]:
    """Growth is of what a run costs beyond the least one, which is all start-up."""
    least, base, figures = _cost(1, 0.1), _cost(_RECEIVERS, _DURATION_S), {}
    for name, larger in (
        ("receivers", _cost(10 * _RECEIVERS, _DURATION_S)),
        ("duration", _cost(_RECEIVERS, 10 * _DURATION_S)),
    ):
        for what, field in (("time", "processor_s"), ("memory", "peak_bytes")):
            start_up, before, after = (getattr(cost, field) for cost in (least, base, larger))
            figures[f"{what}_growth_at_ten_times_{name}"] = (after - start_up) / (before - start_up)
    return figures


def crowd_figures(baseline: Sequence[str] | None) -> dict[str, float | None]:
    """For one second of 10,000 receivers. The two take turns, since a machine's speed drifts."""
    ours, theirs = [], []
    for _ in range(_CROWD_TRIALS):
        ours.append(_cost(_CROWD, 1))
        theirs += [_cost(_CROWD, 1, baseline)] if baseline else []
    speeds = [b.processor_s / a.processor_s for a, b in zip(ours, theirs, strict=False)]
    memories = [a.peak_bytes / b.peak_bytes for a, b in zip(ours, theirs, strict=False)]
    return {
        "ten_thousand_receivers_s": median(cost.processor_s for cost in ours),
        "ten_thousand_receivers_bytes": median(cost.peak_bytes for cost in ours),
        "ten_thousand_receivers_speed_over_baseline": median(speeds) if baseline else None,
        "ten_thousand_receivers_memory_over_baseline": median(memories) if baseline else None,
    }


async def _watch_memory(experiment: object, network: object, folder: Path) -> None:
    pages = []
    for wait_s in (0.1 * _LIVE_S, 0.9 * _LIVE_S):
        await asyncio.sleep(wait_s)
        pages.append(int(Path("/proc/self/statm").read_text().split()[1]))
    (folder / "growth").write_text(str(pages[1] / pages[0]))


def live_memory_growth(target: str) -> float:
    """Resident memory of the process that holds the controllers, after ten times as long."""
    layout = lay_out(parse_document(_scenario(2, 100 * _LIVE_S), "live"))
    with tempfile.TemporaryDirectory() as folder:
        run_scenario(
            layout, target, Path(folder), Options(1, companion=f"{__name__}:_watch_memory")
        )
        return float(Path(folder, "growth").read_text())
