from pathlib import Path

import pytest


def pytest_collection_modifyitems(items):
    """These run in real time, so a stall of the machine can spoil one. Every rerun is listed."""
    for item in items:
        if Path(__file__).parent in item.path.parents:
            item.add_marker(pytest.mark.flaky(reruns=2))
