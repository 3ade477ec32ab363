"""Scenarios and node configs mean what they meant to the release."""

import pytest

from tests.unit.promises.meanings import node_meaning, scenario_meaning
from tests.unit.promises.recordings import changes, in_every_release, label, read
from weircast_testbed.scenario.loading import load_scenario


def recorded_meaning(path):
    return read(path.with_name("meanings.json"))[path.name]


@pytest.mark.parametrize("path", in_every_release("scenarios/*.yaml"), ids=label)
def test_a_scenario_keeps_its_meaning(path):
    today = scenario_meaning(load_scenario(str(path)), path.parent)
    assert changes(recorded_meaning(path), today) == []


@pytest.mark.parametrize("path", in_every_release("nodes/*.yaml"), ids=label)
def test_a_node_config_keeps_its_meaning(path):
    assert changes(recorded_meaning(path), node_meaning(path)) == []
