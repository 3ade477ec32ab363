"""stpc-tree, from the command line and from an installed package."""

import json
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT, require, weircast


def utilization(folder):
    return json.loads((folder / "summary.json").read_text())["links"]["n3>n4"]["utilization"]


@pytest.mark.slow  # it needs the machine to itself
@pytest.mark.parametrize("scheme", ["stpc", "fpc"])
def test_the_tree_runs_alike_on_both_data_planes(scheme, tmp_path):
    require("ebpf")
    require("bmv2")
    for target in ("ebpf", "bmv2"):
        done = weircast(
            "run", "stpc-tree", "--target", target, "--scheme", scheme, "--out", tmp_path / target
        )
        assert done.returncode == 0 and ", faithful" in done.stdout
    assert utilization(tmp_path / "ebpf") > 0.65
    assert utilization(tmp_path / "bmv2") == pytest.approx(utilization(tmp_path / "ebpf"), abs=0.1)


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("origin", ["wheel", pytest.param("git", marks=pytest.mark.slow)])
def test_an_installed_package_runs_the_tree(origin, tmp_path):
    require("ebpf")
    if origin == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT)
    package = next(tmp_path.glob("*.whl")) if origin == "wheel" else f"git+{ROOT.as_uri()}"
    run(sys.executable, "-m", "venv", tmp_path / "env")
    run(tmp_path / "env/bin/pip", "install", "--no-compile", package)
    run(
        tmp_path / "env/bin/weircast",
        "run",
        "stpc-tree",
        "--target",
        "ebpf",
        "--out",
        "out",
        cwd=tmp_path,
    )
    assert utilization(tmp_path / "out") > 0.4
    assert "<svg" in (tmp_path / "out/report.html").read_text()
    shutil.rmtree(tmp_path / "env")
