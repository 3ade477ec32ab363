import os
from contextlib import closing

import pytest

from tests.system.files.lan import Lan


@pytest.fixture
def lan(tmp_path):
    if os.geteuid():
        pytest.skip("a network namespace needs root")
    with closing(Lan(tmp_path)) as lan:
        yield lan
