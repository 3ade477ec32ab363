"""The compiled modules do what their source says, and never outlive it."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from tests.support import ROOT, layout_of, simulate_text
from weircast.runtime.compiled import SWITCH, why_interpreted
from weircast.schemes import (
    HopLaw,
    ReceiverLaw,
    Send,
    SourceLaw,
    Subscribe,
    hop_by_hop,
    registry,
)
from weircast.schemes.registry import scheme_names
from weircast_testbed.scenario.generator import generate
from weircast_testbed.simulation.run import simulate

pytestmark = pytest.mark.skipif(bool(why_interpreted()), reason=str(why_interpreted()))


def python(code, **env):
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def results():
    for seed, scheme in enumerate(scheme_names(), 201):
        result = simulate(layout_of(generate(seed, most_hops=3, duration_s=8), scheme=scheme))
        series = {str(key): list(trace.values) for key, trace in result.series.items()}
        yield [*(result.summary[part] for part in ("sessions", "links", "flows")), series]


def test_a_seed_gives_one_result_compiled_or_not():
    code = "import json, tests.unit.test_compiled as t; print(json.dumps(list(t.results())))"
    assert json.loads(python(code, **{SWITCH: "1"})) == json.loads(json.dumps(list(results())))


@pytest.mark.parametrize(
    ("edited", "stays_compiled"),
    [("agents/pacer.py", False), ("packets/limits.py", False), ("schemes/stpc.py", True)],
)
def test_an_edit_takes_effect_at_once(edited, stays_compiled, tmp_path):
    shutil.copytree(ROOT / "controlplane/weircast", tmp_path / "weircast")
    with (tmp_path / "weircast" / edited).open("a") as source:
        source.write("EDITED = True\n")
    module = "weircast." + edited.removesuffix(".py").replace("/", ".")
    code = (
        f"import {module} as edited, weircast.agents.pacer as pacer; assert edited.EDITED;"
        "print(type(pacer.Pacer.spend).__name__)"
    )
    assert (python(code, PYTHONPATH=str(tmp_path)).strip() != "function") == stays_compiled


class LooseHop(HopLaw):
    reads_branches, headroom = 1, 1

    def update(self, round, now):
        return {np.int64(port): np.float32(2e6) for port in round.capacity_bps}


class LooseSource(SourceLaw):
    rates_bps = np.full(3, 1_000_000)
    backed_off = np.False_

    def lag(self, group):
        return 0

    def extension(self, layer, sequence, now):
        return bytearray(self.scheme.extension_bytes)

    def status(self):
        return {"count": np.int64(3), "part": np.float32(0.5)}


class LooseReceiver(ReceiverLaw):
    def on_data(self, source, packet, marked, now):
        yield Subscribe(np.int64(2), "wants two")
        yield Send(np.uint32(source), bytearray(1))

    def status(self):
        return {"is_content": np.True_}


@pytest.mark.parametrize("name", ["hop", "layered"])
def test_a_law_may_answer_in_any_kind_of_number(name, monkeypatch):
    layered = replace(registry.find_scheme("gmcc"), source=LooseSource, receiver=LooseReceiver)
    scheme = hop_by_hop("loose", LooseHop) if name == "hop" else layered
    entry = SimpleNamespace(name=f"loose-{name}", load=lambda: replace(scheme, name=entry.name))
    monkeypatch.setattr(registry, "_entries", lambda: {entry.name: entry})
    params = {"layers": 3} if name == "layered" else {}
    summary = simulate_text(f"""
duration: 4s
measure_from: 2s
switches: [s]
links: [{{from: a, to: s, rate: 9Mbit, delay: 1ms}}, {{from: s, to: r, rate: 9Mbit, delay: 1ms}}]
sessions: [{{name: v, scheme: {entry.name}, sources: [a], receivers: [r], params: {params}}}]
""").summary
    rate_bps = summary["sessions"]["v"]["receivers"]["r"]["data_rate_bps"]
    assert rate_bps == pytest.approx(2e6, rel=0.02)
