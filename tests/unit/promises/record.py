"""Records a release, for the tests beside this file to hold every later one to.

    python -m tests.unit.promises.record tests/data/COMMIT

It records whichever Weircast Python imports, so run it in a checkout of the release, or put that
release's `controlplane` and `testbed` on PYTHONPATH. A recording is never made again or edited.
"""

import lzma
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import get_args

import click
import yaml
from pydantic import BaseModel

import weircast
import weircast_testbed
from tests.unit.promises.meanings import node_meaning, scenario_meaning
from tests.unit.promises.recordings import write
from tests.unit.promises.surface import describe_surface
from weircast.schemes.registry import scheme_names
from weircast.standalone.model import HostSpec, SwitchSpec
from weircast_testbed.scenario.loading import (
    built_in_scenarios,
    load_scenario,
    load_stored_scenario,
)
from weircast_testbed.scenario.model import Scenario

INPUTS = Path(__file__).with_name("inputs")
_SWEEP = ["--vary", "scheme=branch,stpc", "--vary", "links[1].rate=300kbit,600kbit"]


@click.command()
@click.argument("folder", type=Path)
def record(folder):
    """Record the Weircast that Python imports in FOLDER, which must be new."""
    if folder.exists():
        raise click.UsageError(f"{folder} already exists, and a recording is never made again")
    for package in (weircast, weircast_testbed):
        click.echo(f"recording {Path(package.__file__).parent}")
    _require_every_key(Scenario, INPUTS / "scenarios/every-key.yaml")
    _require_every_key(HostSpec, INPUTS / "nodes/host-every-key.yaml")
    _require_every_key(SwitchSpec, INPUTS / "nodes/switch-every-key.yaml", but="sessions")
    with tempfile.TemporaryDirectory() as temporary:
        made = Path(temporary, "recording")
        _record_scenarios(made / "scenarios")
        _record_nodes(made / "nodes")
        _record_results(made / "stored")
        surface = describe_surface()
        things = {f"{part}: {k}": v for part in surface for k, v in surface[part].items()}
        write(made / "surface.json", things)
        shutil.move(made, folder)


def _require_every_key(model, path, but=None):
    documents = [yaml.safe_load(path.read_bytes())]
    if unused := [key for key in _unused(model, documents) if key.split(".")[0] != but]:
        raise click.ClickException(f"first add these keys to {path}: {', '.join(unused)}")


def _unused(model, mappings):
    for name, field in model.model_fields.items():
        key = field.alias or name
        values = [each[key] for each in mappings if isinstance(each, dict) and key in each]
        if not values:
            yield key
        items = [item for each in values for item in (each if isinstance(each, list) else [each])]
        for inner in _models_in(field.annotation):
            yield from (f"{key}.{each}" for each in _unused(inner, items))


def _models_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)


def _record_scenarios(folder):
    shutil.copytree(INPUTS / "scenarios", folder)
    for path in built_in_scenarios().values():
        shutil.copy(path, folder)
    (folder / "every-parameter.yaml").write_text(_every_parameter())
    paths = sorted(folder.glob("*.yaml"))
    meanings = {path.name: scenario_meaning(load_scenario(str(path)), folder) for path in paths}
    write(folder / "meanings.json", meanings)


def _every_parameter():
    """A session of each scheme, with its defaults written out."""
    template = INPUTS / "runs/branch.yaml"
    document = yaml.safe_load(template.read_bytes())
    members, sessions = document["sessions"][0], []
    for name in scheme_names():
        (session,) = load_scenario(str(template), scheme=name).sessions.values()
        params = session.params().model_dump(mode="json", exclude_none=True)
        sessions.append(members | {"name": name, "scheme": name, "params": params})
    document |= {"name": "every-parameter", "sessions": sessions, "events": []}
    return yaml.dump(document, sort_keys=False, default_flow_style=None, allow_unicode=True)


def _record_nodes(folder):
    shutil.copytree(INPUTS / "nodes", folder)
    meanings = {path.name: node_meaning(path) for path in sorted(folder.glob("*.yaml"))}
    write(folder / "meanings.json", meanings)


def _record_results(folder):
    """Not named `results`, which git ignores."""

    def run(*arguments):
        command = [sys.executable, "-m", "weircast", *map(str, arguments)]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)

    for path in sorted(INPUTS.glob("runs/*.yaml")):
        run("run", path, "--target", "sim", "--out", folder / "runs" / path.stem)
    small, alone = INPUTS / "small.yaml", ["--jobs", "1", "--out"]
    run("compare", small, "--schemes", "branch,stpc", "--seeds", "2", *alone, folder / "compare")
    run("sweep", small, *_SWEEP, *alone, folder / "sweep")
    shutil.copy(small, folder)
    write(folder / "sweep-arguments.json", _SWEEP)
    for report in list(folder.rglob("*.html")):
        report.unlink()
    for series in list(folder.rglob("series.csv")):  # hundreds of kB, however short the run
        series.with_suffix(".csv.xz").write_bytes(lzma.compress(series.read_bytes()))
        series.unlink()
    meanings = {
        str(path.relative_to(folder)): scenario_meaning(load_stored_scenario(path), path.parent)
        for path in sorted(folder.glob("*/**/*.yaml"))
    }
    write(folder / "meanings.json", meanings)


if __name__ == "__main__":
    record()
