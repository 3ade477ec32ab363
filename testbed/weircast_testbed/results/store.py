"""A results folder: what is in it, and how it is written and read back."""

import json
import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from weircast.errors import InputError, WeircastError
from weircast_testbed.recording.series import Series
from weircast_testbed.results.stand_ins import stand_ins
from weircast_testbed.results.summary import FORMAT, Summary
from weircast_testbed.scenario.layout import Layout
from weircast_testbed.scenario.loading import dump_scenario, load_stored_scenario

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
        spelled = os.fsdecode(label.encode(sys.getfilesystemencoding(), "replace"))
        stem = re.sub(r"\W+", "-", spelled).strip("-")[:50] + time.strftime("-%Y%m%d-%H%M%S")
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


@contextmanager
def or_scratch(folder: Path | None) -> Iterator[Path]:
    """The folder, or else one for the block. That stays only if an error points to a log in it."""
    place, is_kept = folder or Path(tempfile.mkdtemp(prefix="weircast-")), bool(folder)
    try:
        yield place
    except WeircastError as error:
        is_kept = is_kept or f"(see {place}" in str(error)
        raise
    finally:
        if not is_kept:
            shutil.rmtree(place, ignore_errors=True)


def give_to_caller(folder: Path, *, made_parent: bool) -> None:
    """Under sudo, results belong to the user who asked for them."""
    if os.geteuid() == 0 and "SUDO_UID" in os.environ:
        owner = int(os.environ["SUDO_UID"]), int(os.environ.get("SUDO_GID", -1))
        for path in (*folder.rglob("*"), folder, *([folder.parent] if made_parent else [])):
            os.lchown(path, *owner)


def write_whole(path: Path, text: str) -> None:
    """An interruption leaves the file as it was."""
    unfinished = path.with_name(f"{path.name}.part")
    unfinished.write_text(text, encoding="utf-8", newline="")
    unfinished.replace(path)


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_whole(path, json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def write_scenario(folder: Path, layout: Layout) -> None:
    (folder / SCENARIO).write_text(dump_scenario(layout.scenario), encoding="utf-8")


def write_result(folder: Path, result: Result) -> None:
    """The summary comes last, so a folder that has one is whole."""
    result.series.write(folder / SERIES)
    write_json(folder / SUMMARY, result.summary)


def read_stored(path: Path) -> dict[str, Any]:
    """A JSON file that this or an earlier version wrote."""
    try:
        content: dict[str, Any] = json.loads(path.read_bytes())
        if content["format"] > FORMAT:
            raise InputError(f"{path} needs a newer Weircast; this one reads up to format {FORMAT}")
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is damaged, or is not from Weircast: {error}") from None
    return content


def read_result(folder: Path) -> Result:
    try:
        summary = read_stored(folder / SUMMARY)
        schemes = partial(stand_ins, summary.get("sessions", {}))
        layout = load_stored_scenario(folder / SCENARIO, schemes)
        return Result(layout, summary, Series.read(folder / SERIES))
    except OSError as error:
        raise InputError(
            f"{folder} is not a results folder: {error.filename}: {error.strerror}"
        ) from None
