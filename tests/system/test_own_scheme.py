import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT, install_schemes, weircast

EXAMPLE = ROOT / "examples" / "own-scheme"
STUCK = """
from weircast.schemes import Params, Scheme, SourceLaw

class Stuck(SourceLaw):
    rates_bps, wake_at = [1e6], 0.1

STUCK = Scheme("stuck", Params, Stuck)
"""


@pytest.fixture(scope="module")
def with_example(tmp_path_factory):
    """An environment in which the example is installed."""
    folder = tmp_path_factory.mktemp("own-scheme")
    source = shutil.copytree(EXAMPLE, folder / "source")  # building litters its source
    offline = ["--no-index", "--no-deps", "--no-build-isolation"]
    install = [sys.executable, "-m", "pip", "install", "--quiet", *offline]
    subprocess.run([*install, "--target", folder / "site", source], check=True)
    return os.environ | {"PYTHONPATH": str(folder / "site")}


def test_an_installed_scheme_runs(with_example, target, tmp_path):
    out = tmp_path / "out"
    done = weircast(
        "run", EXAMPLE / "scenario.yaml", "--target", target, "--out", out, env=with_example
    )
    assert done.returncode == 0, done.stderr
    session = json.loads((out / "summary.json").read_text())["sessions"]["demo"]
    assert (session["scheme"], session["params"]["swing"]) == ("follow", 0.1)
    for receiver in session["receivers"].values():
        assert receiver["rate_bps"] == pytest.approx(3e6, rel=0.1)
        assert receiver["loss"] == 0


def test_a_timer_that_never_moves_fails_the_run_in_one_line(target, tmp_path):
    env = install_schemes(tmp_path / "site", STUCK, "stuck")
    scenario = tmp_path / "stuck.yaml"
    text = (EXAMPLE / "scenario.yaml").read_text().replace("follow", "stuck")
    scenario.write_text(text.partition("params:")[0])
    options = "--target", target, "--time-scale", 1, "--out", tmp_path / "out"
    done = weircast("run", scenario, *options, env=env)
    assert done.returncode == 1
    assert "in the scheme stuck, Stuck.on_timer leaves wake_at" in done.stderr.splitlines()[-1]


def test_the_manual_shows_the_whole_example_in_under_50_lines():
    code = (EXAMPLE / "weircast_follow.py").read_text()
    assert len(code.splitlines()) < 50
    assert code in (ROOT / "docs" / "extending.md").read_text()


def test_the_manual_names_all_that_is_public():
    from weircast import schemes

    manual = (ROOT / "docs" / "extending.md").read_text()
    assert [name for name in schemes.__all__ if f"`{name}" not in manual] == []
