import json
import math
import shutil
from array import array
from pathlib import Path

import pytest
from click.testing import CliRunner

from tests.support import ROOT
from weircast.commands import weircast
from weircast.errors import InputError
from weircast_testbed.comparison.figures import figures_of
from weircast_testbed.recording.series import Key, Series, Trace
from weircast_testbed.results.store import claim_folder, read_result, write_json


@pytest.fixture
def stored(tmp_path):
    """A real eBPF run. Never regenerate it: when the format changes, add another beside it."""
    return shutil.copytree(ROOT / "tests/data/format-1", tmp_path / "stored")


def redraw(folder):
    CliRunner().invoke(weircast, ["report", str(folder)], catch_exceptions=False)
    return (folder / "report.html").read_text(encoding="utf-8")


def test_a_result_of_format_1_opens_and_redraws(stored):
    figures = figures_of(read_result(stored))
    assert (figures.slowest_bps, figures.file_time_s) == (787_034, 0.536537)
    page = redraw(stored)
    for words in ("réception", "787 kbit/s", "537 ms", "max_rate=500kbit", "competing traffic"):
        assert words in page


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("summary.json", lambda text: text[:900], "summary.json is damaged"),
        ("summary.json", lambda text: "[]", "summary.json is damaged"),
        ("summary.json", lambda text: json.dumps({"format": 1}), "damaged.*measured_s"),
        ("summary.json", lambda text: text.replace('"format": 1', '"format": 2'), "needs a newer"),
        ("series.csv", lambda text: text + "1.5,link", r"series\.csv:\d{4}: a row must have"),
        ("series.csv", lambda text: text.replace(",", ";"), r"series\.csv:1: a row must have"),
        ("scenario.yaml", lambda text: text.replace("slow", "other"), "not from one run"),
    ],
)
def test_a_damaged_result_is_refused_and_its_report_kept(stored, name, damage, message):
    (stored / name).write_text(damage((stored / name).read_text("utf-8")), "utf-8")
    (stored / "report.html").write_text("earlier")
    with pytest.raises(InputError, match=message):
        redraw(stored)
    assert (stored / "report.html").read_text() == "earlier"


def test_a_folder_with_no_result(tmp_path):
    with pytest.raises(InputError, match="is not a results folder"):
        redraw(tmp_path)


def test_names_in_the_csv_are_no_formulas_and_read_back(tmp_path):
    series = Series()
    for name in ("=1+1", "-1", "@a", "'quoted", 'a,"b"', "受信者"):
        series[Key("receiver", name, name, name)] = Trace(array("d", [0.5]), array("d", [2.25]))
    series.write(tmp_path / "series.csv")
    assert Series.read(tmp_path / "series.csv") == series
    assert "0.5,receiver,'=1+1,'=1+1,'=1+1,2.25" in (tmp_path / "series.csv").read_text("utf-8")


@pytest.mark.parametrize("values", [[], [1.5], [1.5, 1.5, 1.5], [1.5, 0, 1.5]])
def test_each_value_has_its_row_whether_or_not_it_repeats(tmp_path, values):
    trace = Trace(array("d", range(len(values))), array("d", values))
    Series({Key("link", "", "50%d", "loss"): trace}).write(tmp_path / "series.csv")
    rows = (tmp_path / "series.csv").read_text("utf-8").splitlines()[1:]
    assert rows == [f"{time_s},link,,50%d,loss,{value}" for time_s, value in enumerate(values)]


@pytest.mark.parametrize("value", [math.nan, math.inf])
def test_a_figure_that_is_no_number_is_not_stored_as_a_missing_one(tmp_path, value):
    with pytest.raises(ValueError, match="Out of range"):
        write_json(tmp_path / "summary.json", {"flows": {"a": {"loss": value}}})
    assert not any(tmp_path.iterdir())


def test_a_folder_that_holds_anything_is_never_reused(stored, tmp_path, monkeypatch):
    for taken in (stored, stored / "summary.json"):
        with pytest.raises(InputError, match="already exists"):
            claim_folder(taken, "x")
    monkeypatch.chdir(tmp_path)
    folders = {claim_folder(None, "../" + "𠮷" * 200) for _ in range(3)}
    assert len(folders) == 3
    assert {folder.parent for folder in folders} == {Path("results")}
