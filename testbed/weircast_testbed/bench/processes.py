"""What it costs to run a program to its end."""

import json
import resource
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from weircast.errors import WeircastError

WEIRCAST = [sys.executable, "-m", "weircast"]


class Cost(NamedTuple):
    wall_s: float
    processor_s: float
    peak_bytes: int
    printed: str


def cost_of(command: Sequence[str], folder: Path) -> Cost:
    """Through a small process, since a child's peak memory starts at its parent's."""
    go_between = [sys.executable, "-m", __name__, *command]
    done = subprocess.run(go_between, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        raise WeircastError(f"{' '.join(command)} failed: {done.stderr[-300:]}")
    wall_s, processor_s, peak_bytes = json.loads(done.stdout)
    return Cost(wall_s, processor_s, peak_bytes, done.stderr)


if __name__ == "__main__":
    started = time.monotonic()
    status = subprocess.call(sys.argv[1:], stdout=sys.stderr)
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    print([time.monotonic() - started, usage.ru_utime + usage.ru_stime, 1024 * usage.ru_maxrss])
    sys.exit(status)
