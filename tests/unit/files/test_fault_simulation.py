from collections import Counter

import pytest

from tests.faults.disk import MemoryDisk
from tests.faults.world import World
from weircast.files.receiving import commit
from weircast.files.sending import roster


def test_a_few_hundred_storms_leave_every_copy_right_and_no_end_waiting_in_silence():
    happened = sum((World(seed).play() for seed in range(300)), Counter())
    assert len(happened) == 17 and min(happened.values()) > 20, happened


@pytest.mark.parametrize(
    ("owner", "name", "mistake", "complaint"),
    [
        (MemoryDisk, "sync", lambda disk, paths: None, "stored, but not|in part"),
        (commit, "finish", lambda disk, journal: None, "stored in part"),
        (roster, "_NAMED_S", 10**9, "waits in silence"),
    ],
)
def test_the_simulation_finds_a_mistake(monkeypatch, owner, name, mistake, complaint):
    monkeypatch.setattr(owner, name, mistake)
    with pytest.raises(AssertionError, match=complaint):
        for seed in range(300):
            World(seed).play()
