import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support import ROOT
from weircast_testbed.targets import obstacle


def ptf(target, **options):
    command = [sys.executable, "-m", "tests.ptf.run", target]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=400, **options)


@pytest.fixture(scope="module")
def suites(request):
    """All that are to be tested at once, since they mostly wait."""
    tests = (item for item in request.session.items if "suites" in item.fixturenames)
    targets = (item.callspec.params["dataplane"] for item in tests)
    with ThreadPoolExecutor() as pool:
        return {each: pool.submit(ptf, each) for each in targets if not obstacle(each)}


@pytest.mark.alone
def test_suite_passes(dataplane, suites):
    done = suites[dataplane].result()
    assert done.returncode == 0, done.stdout + done.stderr
    assert "\nOK\n" in done.stdout + done.stderr


def test_a_missing_target_fails():
    done = ptf("bmv2", env=os.environ | {"PATH": "/nonexistent"})
    assert done.returncode != 0
    assert "bmv2 needs" in done.stderr
