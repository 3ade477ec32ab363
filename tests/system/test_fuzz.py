import os
import subprocess
import sys

import pytest

from tests.support import ROOT
from weircast.schemes.registry import scheme_names


@pytest.mark.untimed
def test_a_short_fuzz_reaches_every_parser(tmp_path):
    pytest.importorskip("atheris")
    command = [sys.executable, "-m", "tests.fuzz", "-runs=3000", f"-artifact_prefix={tmp_path}/"]
    env = os.environ | {"WEIRCAST_INTERPRETED": ""}  # as users run it
    done = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr[-2000:]
    inputs = [int(line.split()[0]) for line in done.stdout.splitlines()]
    assert len(inputs) == 7 + 2 * len(scheme_names())
    assert sum(inputs) == 3000 and min(inputs) > 0
