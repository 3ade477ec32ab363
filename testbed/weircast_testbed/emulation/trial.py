"""A short run on a small network. It shows that a target works here, and what its work costs.

The outcome is kept until the machine restarts, or the nodes, the data plane or its tools change.
"""

import asyncio
import json
import os
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import weircast
from weircast.config.documents import parse_document
from weircast.errors import WeircastError
from weircast.runtime.cache import cache_folder, cached_build
from weircast.runtime.compiled import why_interpreted
from weircast.runtime.folders import source_folder
from weircast.runtime.programs import find_program
from weircast_testbed.emulation.launch import emulate
from weircast_testbed.emulation.network import EmulatedNetwork
from weircast_testbed.emulation.options import Options
from weircast_testbed.emulation.timescale import Costs
from weircast_testbed.experiment import Experiment
from weircast_testbed.results.store import write_scenario
from weircast_testbed.scenario.loading import lay_out

_COSTS = "costs.json"
_LINKS = 4
_SCENARIO = """
name: trial
duration: 1h
switches: [a]
links:
  - {{from: s, to: a, rate: 100Mbit, delay: 5ms}}
  - {{from: a, to: r1, rate: 100Mbit, delay: 5ms}}
  - {{from: a, to: r2, rate: 100Mbit, delay: 6ms}}
  - {{from: a, to: r3, rate: 100Mbit, delay: 7ms}}
sessions:
  - {{name: data, scheme: stpc, sources: [{{host: s, stop: 1s}}], receivers: [r1, r2, r3],
     params: {{packet_size: 500B, max_rate: {rate}, initial_rate: {rate}, period: 250ms}}}}
  - {{name: rounds, scheme: stpc, sources: [{{host: s, start: 1s}}], receivers: [r1, r2, r3],
     params: {{min_rate: 1kbit, max_rate: {{s: 1kbit}}, period: {period}}}}}
"""
_LOADS = {"ebpf": {"rate": "16Mbit", "period": "2ms"}, "bmv2": {"rate": "6Mbit", "period": "5ms"}}
"""Enough work that the run's own recording is a small part of it."""
_TOOLS = {"ebpf": (), "bmv2": ("simple_switch_grpc", "p4c-bm2-ss")}


def measured_costs(target: str, notify: Callable[[str], None] = lambda message: None) -> Costs:
    """Raises WeircastError if the target does not work, and UnavailableError if it is unfit."""

    def run(kept: Path) -> None:
        notify(f"trying {target} on this machine, and measuring its speed")
        folder = cache_folder() / f"last-trial-{target}"  # it stays, for the logs of a failure
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        write_scenario(folder, lay_out(parse_document(_SCENARIO.format(**_LOADS[target]), "trial")))
        emulate(target, folder, Options(time_scale=1, companion=f"{__name__}:measure"))
        shutil.copy(folder / _COSTS, kept)

    return Costs(*json.loads((cached_build("trial", _identity(target), run) / _COSTS).read_text()))


def _identity(target: str) -> list[bytes]:
    tools = [Path(path).resolve() for name in _TOOLS[target] if (path := find_program(name))]
    facts = target, why_interpreted(), [(tool, tool.stat().st_mtime) for tool in tools]
    sources = source_folder("p4src" if target == "bmv2" else "ebpf").rglob("*.*")
    nodes = Path(weircast.__file__).parent.rglob("*.py")
    files = Path("/proc/sys/kernel/random/boot_id"), Path(__file__), *sorted([*sources, *nodes])
    return [repr(facts).encode(), *(file.read_bytes() for file in files)]


async def measure(experiment: Experiment, network: EmulatedNetwork, folder: Path) -> None:
    """Processor time, and not the wall's, so that the machine's other work does not count."""

    async def cost_of_each(done: Callable[[], int], start_s: float) -> tuple[float, float]:
        readings = []
        for when in (start_s + 0.2, start_s + 1):
            await asyncio.sleep(when - network.clock.now())
            readings.append((done(), time.thread_time(), _processor_time_s()))
        count, nodes_s, all_s = (after - before for before, after in zip(*readings, strict=True))
        if not count:
            raise WeircastError(f"no packet crossed the switch in a trial run (see {folder})")
        return nodes_s / count, max(0.0, all_s - nodes_s) / count

    def link_packets() -> int:
        return sum(each.packets for each in experiment.receivers) * _LINKS // (_LINKS - 1)

    agent_s, hop_s = await cost_of_each(link_packets, 0)
    round_s, exchange_s = await cost_of_each(lambda: _LINKS * experiment.controllers["a"].rounds, 1)
    (folder / _COSTS).write_text(json.dumps(Costs(agent_s, round_s, hop_s, exchange_s)))


def _processor_time_s() -> float:
    """Of every process in the run's PID namespace, but for those that only keep a core awake."""
    total_s = 0.0
    for pid in (int(each.name) for each in Path("/proc").glob("[0-9]*")):
        with suppress(OSError):
            if os.sched_getscheduler(pid) != os.SCHED_IDLE:
                total_s += time.clock_gettime(~pid << 3 | 2)  # as clock_getcpuclockid(3) does
    return total_s
