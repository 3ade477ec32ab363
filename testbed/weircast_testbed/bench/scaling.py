"""How a run's time and memory grow with its receivers and its duration."""

import asyncio
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from weircast.config.documents import parse_document
from weircast.errors import WeircastError
from weircast_testbed.emulation.options import Options
from weircast_testbed.runner import run_scenario
from weircast_testbed.scenario.loading import lay_out

_FAN_OUT = 20
_LIVE_S = 30


def _scenario(receivers: int, duration_s: int) -> str:
    edges = [f"e{n}" for n in range(-(-receivers // _FAN_OUT))]
    hosts = [f"r{n}" for n in range(receivers)]
    ends = [("s", "core"), *(("core", edge) for edge in edges)]
    ends += [(edges[n // _FAN_OUT], host) for n, host in enumerate(hosts)]
    links = ", ".join(f"{{from: {a}, to: {b}, rate: 2Mbit, delay: 2ms}}" for a, b in ends)
    return (
        f"duration: {duration_s}s\nswitches: [core, {', '.join(edges)}]\nlinks: [{links}]\n"
        f"sessions: [{{name: v, scheme: stpc, sources: [s], receivers: [{', '.join(hosts)}]}}]\n"
    )


def _cost(receivers: int, duration_s: int) -> tuple[float, float]:
    """Processor seconds and peak memory of a whole `weircast run`, report included."""
    with tempfile.TemporaryDirectory() as folder:
        scenario = Path(folder, "scaling.yaml")
        scenario.write_text(_scenario(receivers, duration_s))
        command = [sys.executable, "-m", "weircast", "run", str(scenario), "--target", "sim"]
        process = subprocess.Popen(
            command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise WeircastError("a simulation for the scaling figures failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss


def scaling_figures() -> dict[str, float]:
    base, figures = _cost(40, 8), {}
    for name, larger in (("receivers", _cost(400, 8)), ("duration", _cost(40, 80))):
        for what, before, after in zip(("time", "memory"), base, larger, strict=True):
            figures[f"{what}_growth_at_ten_times_{name}"] = after / before
    return figures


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
