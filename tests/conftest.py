import signal
import tempfile

import pytest
from hypothesis import settings

from tests.support import ROOT, require
from weircast.runtime.compiled import SWITCH, why_interpreted

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# A script's background job ignores Ctrl-C, and so would every command that a test interrupts.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_itemcollected(item):
    if item.path.is_relative_to(ROOT / "tests/unit"):
        item.add_marker("untimed")


def pytest_runtest_setup(item):
    if item.get_closest_marker("interpreted") and not why_interpreted():
        pytest.skip(f"needs {SWITCH}=1")


@pytest.fixture(autouse=True)
def runtime_folder(monkeypatch):
    """Keeps the tests' nodes and a user's own from finding each other. Short, for socket paths."""
    with tempfile.TemporaryDirectory(prefix="weircast-") as folder:
        monkeypatch.setenv("WEIRCAST_RUNTIME_DIR", folder)
        monkeypatch.setenv("PYTHONPATH", str(ROOT))  # emulations import the tests' companions
        yield folder


@pytest.fixture(params=[pytest.param("sim", marks=pytest.mark.untimed), "ebpf", "bmv2"])
def target(request):
    require(request.param)
    return request.param


@pytest.fixture(params=["ebpf", "bmv2"])
def dataplane(request):
    require(request.param)
    return request.param
