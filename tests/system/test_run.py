"""`weircast run` as a user meets it."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import WEIRCAST, case_text, require, weircast
from tests.system.processes import descendants, is_running, wait_until
from weircast.runtime.programs import run_program
from weircast_testbed.emulation.cores import cores_awake, stop_yielding

SCENARIO = """
duration: 2s
switches: [a]
links: [{from: s, to: a, rate: 10Mbit, delay: 2ms}, {from: a, to: r, rate: 2Mbit, delay: 2ms}]
sessions: [{name: v, scheme: stpc, sources: [s], receivers: [r]}]
"""


def write_scenario(tmp_path, duration="2s"):
    (tmp_path / "small.yaml").write_text(SCENARIO.replace("2s", duration, 1))
    return tmp_path / "small.yaml"


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


def start_runs(scenario, target, *folders):
    """Returns once each has measured something."""
    command = [WEIRCAST, "run", scenario, "--target", target, "--time-scale", "1", "--out"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    processes = [subprocess.Popen([*command, folder], **pipes) for folder in folders]
    for process in processes:
        assert any("%" in line for line in process.stderr)
    return processes


def idle_loops(pid):
    return [each for each in descendants(pid) if os.sched_getscheduler(each) == os.SCHED_IDLE]


def machine_network():
    settings = [
        Path("/proc/sys/net/core", name).read_text() for name in ("wmem_max", "netdev_max_backlog")
    ]
    return settings, run_program("ip", "-brief", "address"), run_program("tc", "qdisc")


@pytest.mark.alone  # an interrupted run has two seconds for its report
def test_two_runs_at_once_end_cleanly_on_interrupt_and_on_kill(dataplane, tmp_path):
    scenario, before = write_scenario(tmp_path, "20s"), machine_network()
    folders = tmp_path / "killed", tmp_path / "interrupted"
    killed, interrupted = start_runs(scenario, dataplane, *folders)
    processes = descendants(killed.pid) + descendants(interrupted.pid)
    assert len(processes) > 8 and machine_network() == before
    for loop in idle_loops(killed.pid):  # or the tests beside this one decide when it can end
        stop_yielding(loop)
    killed.kill()
    interrupted.send_signal(signal.SIGINT)
    assert "interrupted at" in interrupted.communicate(timeout=60)[0]
    assert (interrupted.returncode, killed.wait()) == (130, -signal.SIGKILL)
    summary = summary_in(tmp_path / "interrupted")
    assert not summary["complete"] and summary["sessions"]["v"]["receivers"]["r"]["rate_bps"] > 1e6
    assert (tmp_path / "interrupted" / "report.html").exists()
    wait_until(lambda: not any(map(is_running, processes)), 10)


def test_idle_loops_are_given_the_time_to_end(monkeypatch):
    require("ebpf")
    kill, policies = subprocess.Popen.kill, {}

    def note_and_kill(process):
        policies[process.pid] = os.sched_getscheduler(process.pid)
        kill(process)

    monkeypatch.setattr(subprocess.Popen, "kill", note_and_kill)
    with cores_awake():
        loops = idle_loops(os.getpid())
    if not loops:
        pytest.skip("only a small virtual machine has its cores kept awake")
    assert policies == dict.fromkeys(loops, os.SCHED_OTHER)


def test_the_mininet_prompt_reaches_across_the_switch(tmp_path):
    require("ebpf")
    reach = "import socket; print(socket.socket().connect_ex(('10.0.0.2', 9)))"
    commands = f'nodes\ns {sys.executable} -c "{reach}"\nexit\n'
    arguments = "--target", "ebpf", "--cli", "--out", tmp_path / "out"
    done = weircast(
        "run",
        write_scenario(tmp_path),
        *arguments,
        input=commands,
        env=os.environ | {"HOME": str(tmp_path)},
    )
    said = (done.stdout + done.stderr).split()
    assert done.returncode == 0 and "mininet>" in said
    assert "111" in said  # the other host refused the connection, so packets went both ways


def test_a_missing_target_is_named_and_auto_moves_on(tmp_path):
    bare = {"env": os.environ | {"PATH": str(tmp_path)}, "cwd": tmp_path}
    named = weircast("run", write_scenario(tmp_path), "--target", "bmv2", **bare)
    assert named.returncode == 1 and len(named.stderr.splitlines()) == 1
    assert ("p4lang-bmv2" if os.geteuid() == 0 else "sudo") in named.stderr
    assert not (tmp_path / "results").exists()
    automatic = weircast("run", write_scenario(tmp_path), **bare)
    assert automatic.returncode == 0 and "using sim" in automatic.stderr
    assert "missing bmv2" in weircast("doctor", **bare).stdout


def test_without_root_it_says_what_to_do(tmp_path):
    require("ebpf")
    # A user namespace with no mapping makes this process nobody, with the same files.
    command = ["unshare", "--user", WEIRCAST, "run", "stpc-tree", "--target", "ebpf"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (
        1,
        "weircast: ebpf needs root: use sudo, or --target sim\n",
    )


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("flows: [{name: t, kind: tcp, from: s, to: r, cc: renoo}]", "the nearest is 'reno'"),
        (None, "needs 42 ports"),
    ],
)
def test_what_a_data_plane_cannot_do_is_refused_before_it_starts(more, message, tmp_path):
    require("ebpf")
    spokes = "".join(f"{{from: a, to: h{n}, rate: 1Mbit}}, " for n in range(40))
    scenario = tmp_path / "bad.yaml"
    scenario.write_text(
        SCENARIO + more if more else SCENARIO.replace("links: [", f"links: [{spokes}")
    )
    done = weircast("run", scenario, "--target", "ebpf", "--out", tmp_path / "out")
    assert done.returncode == 2 and message in done.stderr
    assert not (tmp_path / "out").exists()


def test_a_name_that_the_locale_cannot_spell_still_gets_a_folder(tmp_path):
    text = case_text("no-feedback").replace("30s", "11s") + "name: Zoë\n"
    (tmp_path / "s.yaml").write_text(text, encoding="utf-8")
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = weircast("run", "s.yaml", "--target", "sim", cwd=tmp_path, env=ascii_only)
    (report,) = tmp_path.glob("results/Zo-sim-*/report.html")
    assert done.returncode == 0 and "Zoë" in report.read_text(encoding="utf-8")


@pytest.mark.untimed
@pytest.mark.parametrize(
    "text", [SCENARIO, SCENARIO + "sedd: 1", None], ids=["good", "bad", "none"]
)
def test_an_escape_code_in_a_files_name_does_not_reach_the_terminal(text, tmp_path):
    path = tmp_path / "a\x1b[2J\x9b.yaml"
    if text:
        path.write_text(f"name: plain{text}")
    done = weircast("run", path, "--target", "sim", "--out", path.with_suffix(".out"))
    said = done.stdout + done.stderr
    assert done.returncode == (0 if text == SCENARIO else 2)
    assert "[2J" in said and not {"\x1b", "\x9b"} & set(said)
