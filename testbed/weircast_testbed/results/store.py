"""A results folder: what is in it, and how it is written and read back."""

import json
import re
import time
from itertools import count
from pathlib import Path
from typing import NamedTuple

from weircast.errors import InputError
from weircast_testbed.results.series import Series
from weircast_testbed.results.summary import FORMAT, Summary
from weircast_testbed.scenario.layout import Layout
from weircast_testbed.scenario.loading import dump_scenario, load_scenario

SUMMARY, SERIES, SCENARIO, REPORT = "summary.json", "series.csv", "scenario.yaml", "report.html"


class Result(NamedTuple):
    layout: Layout
    summary: Summary
    series: Series


def claim_folder(wanted: Path | None, label: str) -> Path:
    """Make a new folder for results. One that already holds anything is never reused."""
    try:
        if wanted is not None:
            if wanted.exists() and (not wanted.is_dir() or any(wanted.iterdir())):
                raise InputError(f"{wanted} already exists; remove it, or choose another --out")
            wanted.mkdir(parents=True, exist_ok=True)
            return wanted
        stem = re.sub(r"\W+", "-", label).strip("-")[:60] + time.strftime("-%Y%m%d-%H%M%S")
        for attempt in count(1):
            folder = Path("results", stem if attempt == 1 else f"{stem}-{attempt}")
            try:
                folder.mkdir(parents=True)
            except FileExistsError:
                if not folder.exists():
                    raise
            else:
                break
    except OSError as error:
        raise InputError(f"cannot make {error.filename}: {error.strerror}") from None
    return folder


def write_whole(path: Path, text: str) -> None:
    """An interruption leaves the file as it was."""
    unfinished = path.with_name(f"{path.name}.part")
    unfinished.write_text(text, encoding="utf-8", newline="")
    unfinished.replace(path)


def write_scenario(folder: Path, layout: Layout) -> None:
    (folder / SCENARIO).write_text(dump_scenario(layout.scenario), encoding="utf-8")


def write_result(folder: Path, result: Result) -> None:
    """The summary comes last, so a folder that has one is whole."""
    write_scenario(folder, result.layout)
    result.series.write(folder / SERIES)
    text = json.dumps(result.summary, indent=1, ensure_ascii=False, allow_nan=False)
    write_whole(folder / SUMMARY, text + "\n")


def read_result(folder: Path) -> Result:
    path = folder / SUMMARY
    try:
        summary = json.loads(path.read_bytes())
        if summary["format"] > FORMAT:
            raise InputError(f"{path} needs a newer Weircast; this one reads up to format {FORMAT}")
        return Result(load_scenario(str(folder / SCENARIO)), summary, Series.read(folder / SERIES))
    except OSError as error:
        raise InputError(
            f"{folder} is not a results folder: {error.filename}: {error.strerror}"
        ) from None
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is not a Weircast summary: {error}") from None
