from pathlib import Path

import pytest

from tests.system.live.served import Served


@pytest.fixture(autouse=True)
def no_tls(monkeypatch):
    monkeypatch.delenv("WEIRCAST_TLS_DIR", raising=False)


@pytest.fixture
def runtime(runtime_folder):
    return Path(runtime_folder)


@pytest.fixture
def served():
    with Served() as running:
        yield running
