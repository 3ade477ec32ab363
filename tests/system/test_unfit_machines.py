"""A data plane that cannot work here is refused in a few words, with the remedy."""

import asyncio
import os
import re
import shutil
from pathlib import Path
from unittest.mock import AsyncMock, Mock

import pytest

from tests.support import ROOT, case_text, require, weircast
from weircast.dataplane.bmv2.probe import check_queues
from weircast.errors import UnavailableError
from weircast_testbed.emulation.namespaces import run_isolated


@pytest.fixture
def scenario(tmp_path):
    path = tmp_path / "brief.yaml"
    path.write_text(
        re.sub(r"duration: .*\nmeasure_from: .*", "duration: 1s", case_text("no-feedback"))
    )
    return path


def test_a_bmv2_that_shapes_the_wrong_queue_is_refused():
    require("bmv2")
    done = run_isolated(
        "tests.system.unfit:open_with_queues_reversed", cwd=ROOT, capture_output=True
    )
    assert done.returncode == 0, done.stderr
    assert "shapes a different queue" in done.stdout and "1.15.0-9" in done.stdout
    assert "depth" not in done.stdout


@pytest.mark.parametrize("depths", [[0, 0, 7, 8], [0, 0, 0, 0]], ids=["whole port", "other queue"])
def test_a_bmv2_that_reports_the_wrong_depth_is_refused(depths):
    client = Mock(call=Mock(return_value=[[0, 0, 8, 1], depths]))
    with pytest.raises(UnavailableError, match="this bmv2 does not report each queue's own depth"):
        asyncio.run(check_queues(AsyncMock(), client))


def test_auto_and_doctor_try_bmv2_and_say_why_it_will_not_do(scenario, tmp_path):
    require("ebpf")
    require("bmv2")
    too_old = tmp_path / "simple_switch_grpc"
    too_old.write_text("#!/bin/sh\necho unrecognised option --priority-queues; exit 1\n")
    too_old.chmod(0o755)
    machine = {"env": os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}, "cwd": tmp_path}
    named = weircast("run", scenario, "--target", "bmv2", **machine)
    assert named.returncode == 1 and not (tmp_path / "results").exists()
    automatic, doctor = weircast("run", scenario, **machine), weircast("doctor", **machine)
    assert automatic.returncode == 0 and "using ebpf" in automatic.stderr
    assert "Targets that can run: ebpf, sim" in doctor.stdout
    for said in (named.stderr, automatic.stderr, doctor.stdout):
        assert "unrecognised option" in said and "1.15.0-9" in said


def run_with_changed_ebpf(scenario, file, before, after):
    require("ebpf")
    path = shutil.copytree(ROOT / "ebpf", scenario.parent / "ebpf") / file
    assert path.read_text().count(before) == 1
    path.write_text(path.read_text().replace(before, after))
    changed = os.environ | {"WEIRCAST_SOURCES": str(scenario.parent)}
    done = weircast("run", scenario, "--target", "ebpf", env=changed, cwd=scenario.parent)
    assert done.returncode == 1 and len(done.stderr.splitlines()) < 8
    return done.stderr


def test_a_refusal_by_the_verifier_is_a_few_lines_and_a_log(scenario):
    said = run_with_changed_ebpf(scenario, "drops.h", "if (counts)", "")
    assert "the kernel refused" in said and "map_value_or_null" in said
    log = Path(re.search(r"whole log is in (\S+)", said)[1]).read_text()
    assert "map_value_or_null" in log and len(log.splitlines()) > 10


def test_a_field_that_is_added_to_a_map_is_named(scenario):
    said = run_with_changed_ebpf(scenario, "trees.h", "u32 upstream;", "u32 colour, upstream;")
    assert "the eBPF map trees" in said and "colour" in said
