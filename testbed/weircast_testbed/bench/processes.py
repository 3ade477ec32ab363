"""What it costs to run a program to its end."""

import os
import subprocess
import sys
import tempfile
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
    with tempfile.TemporaryFile("w+") as output:
        started = time.monotonic()
        process = subprocess.Popen(command, cwd=folder, stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
        wall_s, process.returncode = time.monotonic() - started, os.waitstatus_to_exitcode(status)
        output.seek(0)
        printed = output.read()
    if status:
        raise WeircastError(f"{' '.join(command)} failed: {printed[-300:]}")
    return Cost(wall_s, usage.ru_utime + usage.ru_stime, 1024 * usage.ru_maxrss, printed)
