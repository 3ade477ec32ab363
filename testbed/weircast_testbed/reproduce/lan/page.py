"""Runs the trials, each in namespaces of its own, and writes their page."""

import json
import subprocess
from collections.abc import Callable, Collection, Sequence
from contextlib import ExitStack
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import click

from weircast.errors import WeircastError
from weircast_testbed.emulation.namespaces import run_isolated
from weircast_testbed.reproduce.goals import NONE, Goal, at_least, at_most, exactly
from weircast_testbed.reproduce.lan import relay, switch
from weircast_testbed.reproduce.table import MISS, markdown_rows
from weircast_testbed.results.provenance import source_digest

_RUNS = 3
_Figures = dict[str, float]
TRIALS: dict[str, Callable[[str, float, ExitStack], _Figures]] = {
    "branch": lambda *run: switch.ping(*run, "branch"),
    "damped": lambda *run: switch.ping(*run, "damped"),
    "three": lambda *run: switch.ping(*run, "branch", "damped", "spid"),
    "call": switch.call,
    "flood": switch.flood,
    "one": lambda _, seconds, stack: relay.stream(seconds, stack, 1, 3),
    "twenty": lambda _, seconds, stack: relay.stream(seconds, stack, 20, 1),
}
_SECONDS = {"flood": 20, "one": 15, "twenty": 15}


class _Row(NamedTuple):
    name: str
    trial: str
    key: str
    goal: Goal
    format: str


def _ping_rows(name: str, trial: str) -> list[_Row]:
    return [
        _Row(f"Beside {name}: ping's p95, ms", trial, "p95_ms", at_most(5), ".2f"),
        _Row("Port used", trial, "used", at_least(0.95, ".0%"), ".1%"),
    ]


def _relay_rows(name: str, trial: str) -> list[_Row]:
    return [
        _Row(f"{name}: missing", trial, "missing", Goal("under 0.1%", high=0.001), ".2%"),
        _Row("More traffic", trial, "traffic", Goal("at most 15%", high=0.15), ".1%"),
        _Row("More delay at worst, ms", trial, "delay_ms", at_most(300), ".0f"),
        _Row("ffmpeg's errors", trial, "errors", exactly(0), "g"),
    ]


_SECTIONS: Sequence[tuple[str, Sequence[str], Sequence[_Row]]] = (
    (
        """## Other traffic beside sessions

Sessions fill an 8 Mbit/s port of a bridging switch, and are measured for 10 s. A ping crosses it
every 50 ms. The call has 50 packets a second, marked EF, beside one CUBIC flow and 6 Mbit/s of
`branch` with `share: 75%`. A virtual link takes no time to send a frame, so add up to 1.5 ms for a
real one.""",
        ("ebpf", "bmv2"),
        (
            *_ping_rows("`branch`", "branch"),
            *_ping_rows("`damped`", "damped"),
            *_ping_rows("`branch`, `damped` and `spid`", "three"),
            _Row("The call's p95, one way, ms", "call", "p95_ms", at_most(10), ".2f"),
            _Row("TCP's part of the port meanwhile", "call", "tcp", NONE, ".0%"),
        ),
    ),
    (
        """## A flood

A plain UDP socket sends 24 Mbit/s to a group for 20 s. One host has joined it, behind an 8 Mbit/s
port that one CUBIC flow was filling. `linux` is the Linux bridge, snooping, with `tbf` at the same
rate and queue. What reaches the other port is IGMP and probes for loops.""",
        ("ebpf", "bmv2", "linux"),
        (
            _Row("TCP's part of that port", "flood", "tcp", at_least(0.25, ".0%"), ".0%"),
            _Row(
                "The same from 2 to 5 s, before any cut",
                "flood",
                "metered",
                at_least(0.25, ".0%"),
                ".0%",
            ),
            _Row("All that a port which did not join gets, kbit/s", "flood", "stray", NONE, ".1f"),
        ),
    ),
    (
        """## The relay

15 s of MPEG-2 video at 5 Mbit/s crosses a Linux bridge under `branch`, with every default. Each
receiver drops a random part of all that reaches it. Figures are the worst receiver's, against the
same film with no loss.""",
        ("linux",),
        (
            *_relay_rows("One receiver, 3% loss", "one"),
            *_relay_rows("20 receivers, 1% each", "twenty"),
        ),
    ),
)


def inside(trial: str, target: str, seconds: str) -> None:
    with ExitStack() as stack:
        print(json.dumps(TRIALS[trial](target, float(seconds), stack)), flush=True)


def measure(trial: str, target: str, seconds: float) -> _Figures:
    done = run_isolated(f"{__name__}:inside", trial, target, str(seconds), stdout=subprocess.PIPE)
    if done.returncode:
        raise WeircastError(f"the trial {trial!r} failed on {target}")
    figures: _Figures = json.loads(done.stdout)
    return figures


def _runs(trial: str, target: str, store: Path) -> list[_Figures]:
    digest = source_digest("ebpf" if target == "linux" else target, "commands", "standalone")
    path = store / f"{trial}-{target}-{digest}.json"
    if not path.exists():
        click.echo(f"{trial}: {target}")
        store.mkdir(parents=True, exist_ok=True)
        seconds = _SECONDS.get(trial, 10)
        path.write_text(json.dumps([measure(trial, target, seconds) for _ in range(_RUNS)]))
    runs: list[_Figures] = json.loads(path.read_text())
    return runs


def _cell(row: _Row, target: str, store: Path, runnable: Collection[str]) -> str:
    if target not in (*runnable, "linux"):
        return "not run"
    values = [run[row.key] for run in _runs(row.trial, target, store)]
    low, mean, high = (f"{pick(values):{row.format}}" for pick in (min, fmean, max))
    text = mean if low == high else f"{mean} ({low} to {high})"
    is_counterpart = target == "linux" and row.trial == "flood"
    is_met = is_counterpart or all(row.goal.is_met(value, None) for value in values)
    return text if is_met else f"{text} {MISS}"


def page(store: Path, runnable: Collection[str]) -> str | None:
    if "ebpf" not in runnable:
        return None
    lines = [
        "# A switch and the relay on a LAN",
        "",
        "Written by `make reproduce ONLY=lan`, with the real commands in network namespaces.",
        f"A cell has the mean and the range of {_RUNS} runs, and is a miss if any of them missed.",
    ]
    for method, targets, rows in _SECTIONS:
        table = [
            [r.name, r.goal.text, *(_cell(r, t, store, runnable) for t in targets)] for r in rows
        ]
        lines += ["", method, "", *markdown_rows([["", "Goal", *targets], *table])]
    return "\n".join(lines) + "\n"
