"""The time that a user waits outside a run itself."""

import tempfile
from pathlib import Path
from statistics import median

from weircast_testbed.bench.processes import WEIRCAST, cost_of
from weircast_testbed.scenario.loading import load_scenario

_TIME_SCALE = 10


def waiting_figures(repeats: int) -> dict[str, float]:
    run = [*WEIRCAST, "run", "stpc-tree", "--target", "ebpf", "--time-scale", str(_TIME_SCALE)]
    run_s = _TIME_SCALE * load_scenario("stpc-tree").scenario.duration
    with tempfile.TemporaryDirectory() as folder:

        def wall_s(command: list[str]) -> float:
            return median(cost_of(command, Path(folder)).wall_s for _ in range(repeats))

        return {"help_s": wall_s([*WEIRCAST, "--help"]), "outside_run_s": wall_s(run) - run_s}
