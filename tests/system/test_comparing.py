"""`weircast compare`, `sweep` and `report`, as a user runs them."""

import csv
import json
import os
import signal
import subprocess
from contextlib import contextmanager
from statistics import fmean

import pytest

from tests.support import WEIRCAST, install_schemes, weircast
from tests.system.processes import wait_until

pytestmark = pytest.mark.untimed

SCENARIO = """
duration: 2s
switches: [s]
links:
  - {from: src, to: s, rate: 50Mbit, delay: 1ms}
  - {from: s, to: slow, rate: 1Mbit, delay: 2ms, loss: 2%}
  - {from: s, to: fast, rate: 3Mbit, delay: 2ms}
sessions:
  - {name: v, scheme: damped, sources: [src], receivers: [slow, fast]}
"""
STEADY = """
from own_settings import RATE
from weircast.schemes import Params, Scheme, SourceLaw

STEADY = Scheme("steady", Params, type("Steady", (SourceLaw,), {"rates_bps": [RATE]}))
"""
GRID = ("--vary", "scheme=damped,branch", "--vary", "links[1].rate=1Mbit,2Mbit", "--seeds", 2)


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    path = tmp_path_factory.mktemp("scenario") / "two.yaml"
    path.write_text(SCENARIO)
    return path


@pytest.fixture(scope="module")
def table(scenario):
    out = scenario.with_name("sweep")
    assert weircast("sweep", scenario, *GRID, "--jobs", 2, "--out", out).returncode == 0
    return (out / "sweep.csv").read_text()


@contextmanager
def started(*arguments):
    command = [WEIRCAST, *map(str, arguments)]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def test_compare_gives_one_report_that_can_be_redrawn(scenario, tmp_path):
    arguments = (
        "compare",
        scenario,
        "--schemes",
        "DAMPED",
        "branch",
        "--seeds",
        2,
        "--out",
        tmp_path,
    )
    done = weircast(*arguments, env=os.environ | {"PYTHONIOENCODING": "ascii"}, encoding="utf-8")
    assert done.returncode == 0
    summaries = [json.loads(path.read_text()) for path in tmp_path.glob("branch/*/summary.json")]
    assert sorted(summary["seed"] for summary in summaries) == [1, 2]
    rates = [r["rate_bps"] for s in summaries for r in s["sessions"]["v"]["receivers"].values()]
    cell, page = f"{fmean(rates) / 1e6:.2f} ± ", (tmp_path / "report.html").read_text("utf-8")
    assert cell in done.stdout
    assert cell in page
    assert (tmp_path / "branch/seed-1/report.html").exists()

    assert weircast(*arguments).returncode == 2
    (tmp_path / "report.html").unlink()
    assert weircast("report", tmp_path).returncode == 0
    assert (tmp_path / "report.html").read_text("utf-8") == page


def test_a_comparison_leaves_out_runs_that_were_not_faithful(scenario, tmp_path):
    weircast("compare", scenario, "--schemes", "branch", "--seeds", 3, "--out", tmp_path)
    paths = sorted(tmp_path.glob("branch/*/summary.json"))
    summaries = [json.loads(path.read_text()) for path in paths]
    summaries[0] |= {"faithful": False, "warnings": ["the machine stalled"]}
    summaries[0]["sessions"]["v"]["receivers"]["fast"]["rate_bps"] = 0
    paths[0].write_text(json.dumps(summaries[0]))
    assert weircast("report", tmp_path).returncode == 0
    page = (tmp_path / "report.html").read_text("utf-8")
    kept = [r["rate_bps"] for s in summaries[1:] for r in s["sessions"]["v"]["receivers"].values()]
    assert f"{fmean(kept) / 1e6:.2f} ± " in page and "2 of 3" in page
    assert "seed 1: left out, as it was not faithful: the machine stalled" in page


@pytest.mark.parametrize(
    "arguments", [("compare", "--schemes", "stpc,brunch"), ("sweep", "--dask", "bogus://127.0.0.1")]
)
def test_bad_input_starts_nothing(scenario, tmp_path, arguments):
    assert weircast(*arguments, scenario, cwd=tmp_path).returncode == 2
    assert not any(tmp_path.iterdir())


def test_a_sweep_has_a_row_for_each_run(table):
    rows = list(csv.DictReader(table.splitlines()))
    assert [(row["scheme"], row["links[1].rate"], row["seed"]) for row in rows] == [
        (scheme, rate, seed)
        for scheme in ("damped", "branch")
        for rate in ("1Mbit", "2Mbit")
        for seed in "12"
    ]
    expected_bps = [1e6, 1e6, 2e6, 2e6, 2e6, 2e6, 2.5e6, 2.5e6]
    assert [float(row["throughput_bps"]) for row in rows] == pytest.approx(expected_bps, rel=0.1)
    assert rows[0]["loss"] != rows[1]["loss"]


@pytest.mark.parametrize(
    "number",
    [signal.SIGTERM, pytest.param(signal.SIGKILL, marks=pytest.mark.slow)],
    ids=["term", "kill"],
)
def test_a_sweep_resumes_and_leaves_no_worker_behind(scenario, tmp_path, number):
    # The first run is short, and the second lasts long enough to be interrupted.
    arguments = ("sweep", scenario, "--vary", "duration=1s,40s", "--jobs", 1, "--out", tmp_path)
    with started(*arguments) as process:
        wait_until(lambda: any(tmp_path.glob("runs/*.json")))
        process.send_signal(number)
        errors = process.communicate(timeout=200)[1]  # every worker holds this pipe till it ends
    assert ("kept 1 of 2 runs" in errors) == (number == signal.SIGTERM)
    (first,) = tmp_path.glob("runs/*.json")
    written_ns = first.stat().st_mtime_ns
    assert "of which 1 are still to do" in weircast(*arguments).stderr
    assert first.stat().st_mtime_ns == written_ns
    assert len((tmp_path / "sweep.csv").read_text().splitlines()) == 3


def test_a_sweep_redoes_the_runs_of_a_scheme_that_was_edited(scenario, tmp_path):
    env, out = install_schemes(tmp_path, STEADY, "steady"), tmp_path / "out"

    def sweep(rate):
        (tmp_path / "own_settings.py").write_text(f"RATE = {rate}")
        options = "--vary", "scheme=damped,steady", "--jobs", 1, "--out", out
        said = weircast("sweep", scenario, *options, env=env).stderr
        _, steady = csv.DictReader((out / "sweep.csv").read_text().splitlines())
        assert float(steady["throughput_bps"]) == pytest.approx(rate, rel=0.05)
        return said

    sweep(400e3)
    assert "of which 0 are still to do" in sweep(400e3)
    assert "of which 1 are still to do\n1 are redone" in sweep(800e3)


def test_a_dask_cluster_gives_the_same_table(scenario, table, tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        local_directory=str(tmp_path / "dask"),
    ) as cluster:
        address, out = cluster.scheduler_address, tmp_path / "out"
        assert weircast("sweep", scenario, *GRID, "--dask", address, "--out", out).returncode == 0
        assert cluster.scheduler.n_tasks == 8
    assert (out / "sweep.csv").read_text() == table
