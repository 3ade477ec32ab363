import json

import pytest
import yaml
from click.testing import CliRunner
from jsonschema import Draft202012Validator

from tests.support import ROOT, layout_of
from weircast.commands import weircast
from weircast.errors import InputError
from weircast.schemes.registry import scheme_names
from weircast_testbed.scenario.loading import built_in_scenarios, dump_scenario, load_scenario
from weircast_testbed.scenario.schema import scenario_schema

PUBLISHED = json.loads((ROOT / "docs/scenario.schema.json").read_text())
TREE = built_in_scenarios()["stpc-tree"].read_text()


def complaints(text):
    """An editor gives `7` and `no` their YAML types, as safe_load does."""
    return [e.message for e in Draft202012Validator(PUBLISHED).iter_errors(yaml.safe_load(text))]


def printed(*arguments):
    return CliRunner().invoke(weircast, ["scenarios", *arguments], catch_exceptions=False).stdout


def test_the_published_schema_is_current():
    Draft202012Validator.check_schema(PUBLISHED)
    schemes = PUBLISHED["$defs"]["SessionSpec"]["properties"]["scheme"]["examples"]
    assert scenario_schema(schemes) == PUBLISHED, (
        "run: weircast scenarios --schema > docs/scenario.schema.json"
    )
    assert json.loads(printed("--schema")) == scenario_schema(scheme_names())


@pytest.mark.parametrize("name", built_in_scenarios())
def test_a_built_in_scenario_loads_and_passes_the_schema(name):
    scenario = load_scenario(name).scenario
    assert scenario.name == name
    assert scenario.description
    assert complaints(printed(name)) == complaints(dump_scenario(scenario)) == []


def test_the_schema_takes_names_that_look_like_values():
    assert complaints(TREE.replace("n4", "4").replace("n7", "no")) == []


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("75Mbit", "75"),
        ("75Mbit", "'75'"),
        ("delay", "dealy"),
        ("alpha", "gain"),
        ("duration", "#"),
    ],
)
def test_the_schema_refuses_what_loading_refuses(old, new):
    assert complaints(TREE.replace(old, new))
    with pytest.raises(InputError):
        layout_of(TREE.replace(old, new))


def test_scenarios_are_listed_with_their_descriptions():
    lines = dict(line.split(maxsplit=1) for line in printed().splitlines())
    assert list(lines) == list(built_in_scenarios())
    assert lines["stpc-tree"] == load_scenario("stpc-tree").scenario.description
    with pytest.raises(InputError, match="the nearest is 'stpc-tree'"):
        printed("stpc-tre")
