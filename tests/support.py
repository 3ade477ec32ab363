"""What many tests share."""

import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

from weircast.config.documents import parse_document
from weircast.errors import UnavailableError
from weircast_testbed.emulation.options import Options
from weircast_testbed.results.store import claim_folder
from weircast_testbed.runner import run_scenario
from weircast_testbed.scenario.loading import lay_out
from weircast_testbed.simulation.run import simulate
from weircast_testbed.targets import check_target

ROOT = Path(__file__).parents[1]
WEIRCAST = str(Path(sys.executable).with_name("weircast"))
_MOST_RUNS = 3


def require(target):
    """Only what the machine lacks is a reason to skip. A program that does not load fails."""
    try:
        check_target(target)
    except UnavailableError as error:
        pytest.skip(str(error))


def layout_of(text, **overrides):
    return lay_out(parse_document(text, "test.yaml"), **overrides)


def simulate_text(text, **overrides):
    return simulate(layout_of(text, **overrides))


def case_text(name):
    return (ROOT / "tests/data/cases" / f"{name}.yaml").read_text()


def run_text(text, target, tmp_path, **options):
    return run_faithfully(layout_of(text), target, tmp_path / f"results-{target}", **options)


def run_faithfully(layout, target, folder, **options):
    """Only a run that says it was not faithful is repeated, so never a simulation."""
    for _ in range(_MOST_RUNS):
        shutil.rmtree(folder, ignore_errors=True)
        result = run_scenario(layout, target, claim_folder(folder, ""), Options(**options))
        if result.summary["faithful"] or target == "sim":
            return result
        warnings.warn(f"not faithful: {result.summary['warnings'][0]}", stacklevel=2)
    pytest.fail(f"none of {_MOST_RUNS} runs was faithful: {result.summary['warnings']}")


def weircast(*arguments, timeout=300, **options):
    """Run the real command. It must never show a traceback."""
    command = [WEIRCAST, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done
