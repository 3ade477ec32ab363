"""Ctrl-C and SIGTERM end a command within two seconds, whatever it is doing."""

import json
import os
import signal
import subprocess
import time
from contextlib import suppress

import pytest

from tests.support import WEIRCAST, install_schemes, require
from tests.system.processes import descendants, is_running, wait_until

pytestmark = pytest.mark.alone

SCENARIO = """
duration: 1000s
switches: [a]
links: [{from: s, to: a, rate: 10Mbit, delay: 2ms}, {from: a, to: r, rate: 2Mbit, delay: 2ms}]
sessions: [{name: v, scheme: stpc, sources: [s], receivers: [r]}]
"""
ENDLESS = """
from pathlib import Path
from weircast.schemes import Params, Scheme, SourceLaw

class Endless(SourceLaw):
    rates_bps, wake_at = [1e6], 0.1

    def on_timer(self, now):
        Path(__file__).with_name("looping").touch()
        while True:
            pass

ENDLESS = Scheme("endless", Params, Endless)
"""


@pytest.fixture
def start(tmp_path):
    """Starts a command on s.yaml, with its results in `out`."""
    processes, env = [], install_schemes(tmp_path, ENDLESS, "endless")

    def start(verb, *options, text=SCENARIO):
        if text:
            (tmp_path / "s.yaml").write_text(text)
        command = [WEIRCAST, verb, "s.yaml", *map(str, options), "--out", "out"]
        with (tmp_path / "said").open("w") as said:
            where = {"cwd": tmp_path, "env": env, "stdout": said, "stderr": said}
            processes.append(subprocess.Popen(command, start_new_session=True, **where))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()


def stop(process, number, tmp_path):
    """Ctrl-C goes to the whole group, as a terminal sends it. Returns what was said."""
    others = descendants(process.pid)
    (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
    assert process.wait(timeout=2) == 130
    wait_until(lambda: not any(map(is_running, others)), 10)
    said = (tmp_path / "said").read_text()
    assert "Traceback" not in said, said
    return said


def test_while_it_waits_for_its_scenario(start, tmp_path):
    os.mkfifo(tmp_path / "s.yaml")
    process = start("run", text=None)
    with (tmp_path / "s.yaml").open("w"):
        stop(process, signal.SIGTERM, tmp_path)
    assert not (tmp_path / "out").exists()


def test_a_simulation_keeps_what_it_measured_however_long_it_would_take(start, tmp_path):
    process = start("run", "--target", "sim", text=SCENARIO.replace("1000s", "20h"))
    wait_until((tmp_path / "out/scenario.yaml").exists)
    time.sleep(1.5)
    stop(process, signal.SIGTERM, tmp_path)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert not summary["complete"] and summary["measured_s"][1] > 0


def test_in_a_law_that_never_returns(target, start, tmp_path):
    process = start("run", "--scheme", "endless", "--target", target, "--time-scale", 1)
    wait_until((tmp_path / "looping").exists)
    assert "before there was a result" in stop(process, signal.SIGTERM, tmp_path)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=["int", "term"])
def test_while_a_network_is_built(number, start, tmp_path):
    require("ebpf")
    process = start("run", "--target", "ebpf", "--time-scale", 1)
    wait_until(lambda: len(descendants(process.pid)) > 2)
    assert "before there was a result" in stop(process, number, tmp_path)


def test_an_emulation_keeps_what_it_measured(dataplane, start, tmp_path):
    text = SCENARIO.replace("1000s", "10s")
    process = start("run", "--target", dataplane, "--time-scale", 1, text=text)
    wait_until(lambda: "10%" in (tmp_path / "said").read_text())
    stop(process, signal.SIGINT, tmp_path)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert not summary["complete"] and summary["sessions"]["v"]["receivers"]["r"]["rate_bps"] > 1e6


def test_while_it_writes_its_report(start, tmp_path):
    process = start("run", "--target", "sim", text=SCENARIO.replace("1000s", "5s"))
    wait_until((tmp_path / "out/summary.json").exists)
    with suppress(ProcessLookupError):
        process.terminate()
    assert process.wait(timeout=2) in (0, 130, -signal.SIGTERM)  # it may have been all but done
    assert (tmp_path / "out/report.html").exists()


@pytest.mark.parametrize(
    "command", [("compare", "--schemes", "endless"), ("sweep", "--vary", "scheme=endless")]
)
def test_with_workers_that_never_return(command, start, tmp_path):
    process = start(*command, "--jobs", 1)
    wait_until((tmp_path / "looping").exists)
    stop(process, signal.SIGINT, tmp_path)


def test_an_interrupted_comparison_reports_the_runs_that_finished(start, tmp_path):
    options = "--schemes", "branch", "--seeds", 1000, "--jobs", 1
    process = start("compare", *options, text=SCENARIO.replace("1000s", "2s"))
    wait_until((tmp_path / "out/branch/seed-2/summary.json").exists)
    stop(process, signal.SIGINT, tmp_path)
    assert "of 1000 runs finished" in (tmp_path / "out/report.html").read_text("utf-8")
