"""Runs, comparisons and sweeps that a release stored open whole."""

import csv
import lzma
import shutil
from statistics import fmean

import pytest
from click.testing import CliRunner

from tests.unit.promises.meanings import scenario_meaning
from tests.unit.promises.recordings import changes, in_every_release, label, read
from weircast.commands import weircast
from weircast_testbed.comparison.figures import figures_of
from weircast_testbed.results.display import duration, rate
from weircast_testbed.results.store import read_result, read_stored
from weircast_testbed.scenario.loading import load_stored_scenario


def command(*arguments):
    done = CliRunner().invoke(weircast, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


def unpacked(stored, tmp_path):
    """A copy of the folder, byte for byte as the release wrote it, less its reports."""
    folder = shutil.copytree(stored, tmp_path / stored.name)
    for packed in list(folder.rglob("*.xz")):
        packed.with_suffix("").write_bytes(lzma.decompress(packed.read_bytes()))
        packed.unlink()
    return folder


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def receivers_of(folder):
    sessions = read(folder / "summary.json")["sessions"].values()
    return {name: each for session in sessions for name, each in session["receivers"].items()}


def changes_of_scenario(path, layout):
    stored = next(parent for parent in path.parents if parent.name == "stored")
    recorded = read(stored / "meanings.json")[str(path.relative_to(stored))]
    return changes(recorded, scenario_meaning(layout, path.parent))


@pytest.mark.parametrize("path", in_every_release("stored/**/summary.json"), ids=label)
def test_a_run_opens_whole(path, tmp_path):
    folder = unpacked(path.parent, tmp_path)
    result = read_result(folder)
    assert changes(read(path), result.summary) == []
    assert changes_of_scenario(path.with_name("scenario.yaml"), result.layout) == []
    assert sorted(
        (*key, *point) for key, trace in result.series.items() for point in zip(*trace, strict=True)
    ) == sorted(
        (r["kind"], r["session"], r["name"], r["metric"], float(r["time_s"]), float(r["value"]))
        for r in rows_of(folder / "series.csv")
    )
    slowest_bps = min(each["rate_bps"] for each in receivers_of(path.parent).values())
    assert figures_of(result).slowest_bps == slowest_bps > 0


@pytest.mark.parametrize("stored", in_every_release("stored/runs/*"), ids=label)
def test_a_run_is_redrawn(stored, tmp_path):
    folder = unpacked(stored, tmp_path)
    command("report", folder)
    page = (folder / "report.html").read_text(encoding="utf-8")
    expected = ["<svg"]
    for name, receiver in receivers_of(stored).items():
        expected += [name, rate(receiver["rate_bps"])]
        expected += [duration(receiver["file"]["time_s"])] if "file" in receiver else []
    events = read(stored / "summary.json")["events"]
    expected += [each["text"] for each in events if each["kind"] in ("link", "tune")]
    assert [words for words in expected if words not in page] == []


@pytest.mark.parametrize("stored", in_every_release("stored/compare"), ids=label)
def test_a_comparison_is_redrawn_from_all_its_runs(stored, tmp_path):
    folder, plan = unpacked(stored, tmp_path), read(stored / "comparison.json")
    command("report", folder)
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "runs finished" not in page
    for scheme in plan["schemes"]:
        runs = [folder / scheme / f"seed-{seed}" for seed in plan["seeds"]]
        mean_bps = fmean(each["rate_bps"] for run in runs for each in receivers_of(run).values())
        assert rate(mean_bps).split()[0] in page
        assert str((runs[0] / "report.html").relative_to(folder)) in page
        assert (runs[0] / "report.html").is_file()


@pytest.mark.parametrize("stored", in_every_release("stored/sweep"), ids=label)
def test_each_run_of_a_sweep_opens(stored):
    runs = read_stored(stored / "sweep.json")["runs"]
    assert runs == [row["run"] for row in rows_of(stored / "sweep.csv")] != []
    for run in runs:
        outcome, scenario = stored / f"runs/{run}.json", stored / f"runs/{run.split('-')[0]}.yaml"
        assert changes(read(outcome), read_stored(outcome)) == []
        assert changes_of_scenario(scenario, load_stored_scenario(scenario)) == []


@pytest.mark.parametrize("stored", in_every_release("stored/sweep"), ids=label)
def test_a_sweep_is_taken_up_and_its_runs_are_redone_by_this_code(stored, tmp_path):
    folder, rows = unpacked(stored, tmp_path), rows_of(stored / "sweep.csv")
    arguments = read(stored.with_name("sweep-arguments.json"))
    said = command("sweep", stored.with_name("small.yaml"), *arguments, "--out", folder)
    assert f"{len(rows)} are redone" in said
    redone = rows_of(folder / "sweep.csv")
    assert [row["run"] for row in redone] == [row["run"] for row in rows]
    assert rows[0].keys() <= redone[0].keys()
