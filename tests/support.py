"""What many tests share."""

import subprocess
import sys
from pathlib import Path

import pytest

from weircast.config.documents import parse_document
from weircast_testbed.emulation.options import Options
from weircast_testbed.results.store import claim_folder
from weircast_testbed.runner import run_scenario
from weircast_testbed.scenario.loading import lay_out
from weircast_testbed.simulation.run import simulate
from weircast_testbed.targets import obstacle

ROOT = Path(__file__).parents[1]
WEIRCAST = str(Path(sys.executable).with_name("weircast"))


def require(target):
    if reason := obstacle(target):
        pytest.skip(reason)


def layout_of(text, **overrides):
    return lay_out(parse_document(text, "test.yaml"), **overrides)


def simulate_text(text, **overrides):
    return simulate(layout_of(text, **overrides))


def run_text(text, target, tmp_path, **options):
    folder = claim_folder(tmp_path / f"results-{target}", "")
    return run_scenario(layout_of(text), target, folder, Options(**options))


def weircast(*arguments, timeout=300, **options):
    """Run the real command. It must never show a traceback."""
    command = [WEIRCAST, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done
