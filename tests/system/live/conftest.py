import tempfile
from pathlib import Path

import pytest

from tests.system.live.served import Served


@pytest.fixture(autouse=True)
def runtime(monkeypatch):
    """A runtime folder of the test's own, so that it never finds a user's experiment."""
    with tempfile.TemporaryDirectory(prefix="weircast-") as folder:  # tmp_path is too long
        monkeypatch.setenv("WEIRCAST_RUNTIME_DIR", folder)
        monkeypatch.delenv("WEIRCAST_TLS_DIR", raising=False)
        yield Path(folder)


@pytest.fixture
def served():
    with Served() as running:
        yield running
