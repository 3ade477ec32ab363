import os
import subprocess
import sys

import pytest

from tests.support import ROOT


def ptf(target, **options):
    command = [sys.executable, "-m", "tests.ptf.run", target]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=400, **options)


@pytest.mark.alone
def test_suite_passes(dataplane):
    done = ptf(dataplane)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "\nOK\n" in done.stdout + done.stderr


def test_a_missing_target_fails():
    done = ptf("bmv2", env=os.environ | {"PATH": "/nonexistent"})
    assert done.returncode != 0
    assert "bmv2 needs" in done.stderr
