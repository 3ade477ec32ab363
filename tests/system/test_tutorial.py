"""Runs the tutorial's commands, and holds it to what it says they print."""

import html
import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import require
from tests.system.live.served import manual_blocks


def shell(script):
    """With the environment activated, for a user who is root already."""
    return ["bash", "-ec", f'. .venv/bin/activate; sudo() {{ "$@"; }}\n{script}']


def follow(heading):
    (script,) = manual_blocks("tutorial.md", heading, "sh")
    done = subprocess.run(shell(script), capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def printed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path(".venv").symlink_to(sys.prefix)
    return {heading: follow(heading) for heading in ("1. Run", "3. Change the network")}


@pytest.mark.untimed
def test_the_simulations_give_what_the_tutorial_shows(printed):
    for heading, output in printed.items():
        (shown,) = manual_blocks("tutorial.md", heading, "text")
        assert output.split()[: len(shown.split())] == shown.split()
    page = html.unescape(Path("results/first/report.html").read_text())
    assert re.findall(r"<b>(.*?)</b><br>", page) == ["a slower sibling's link", "its own link"]
    rows = {line.split(",")[0]: line for line in follow("5. Compare schemes").splitlines()}
    damped, branch, flmcc = map(float, re.findall(r"(\S+) ±", rows["Throughput"]))
    assert (damped, branch) == (1, 4.5) and damped < flmcc < branch
    _, branch_ms, flmcc_ms = map(float, re.findall(r"(\S+) ±", rows["Delay p95"]))
    assert flmcc_ms > branch_ms
    assert Path("results/compared/report.html").exists()


def test_tuning_live(printed):
    require("ebpf")
    first, second = manual_blocks("tutorial.md", "4. Tune it live", "sh")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(shell(first), process_group=0, **pipes) as run:
        try:
            assert any(line.startswith("time scale") for line in run.stderr)
            views = subprocess.check_output(shell(second), text=True)
        finally:
            os.killpg(run.pid, signal.SIGINT)
            run.communicate(timeout=60)
    rate_kbit = re.findall(r"camera +source +([\d.]+)(\w+)", views)[1]
    assert (float(rate_kbit[0]), rate_kbit[1]) == (pytest.approx(500, rel=0.1), "kbit")
    events = json.loads(Path("results/live/summary.json").read_text())["events"]
    assert [each["text"] for each in events if each["kind"] == "tune"] == ["max_rate=500kbit"]
    assert "max_rate=500kbit" in Path("results/live/report.html").read_text()
