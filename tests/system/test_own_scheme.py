import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT, weircast

EXAMPLE = ROOT / "examples" / "own-scheme"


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


def test_the_manual_shows_the_whole_example_in_under_50_lines():
    code = (EXAMPLE / "weircast_follow.py").read_text()
    assert len(code.splitlines()) < 50
    assert code in (ROOT / "docs" / "extending.md").read_text()


def test_the_manual_names_all_that_is_public():
    from weircast import schemes

    manual = (ROOT / "docs" / "extending.md").read_text()
    assert [name for name in schemes.__all__ if f"`{name}" not in manual] == []
