"""What many tests share."""

import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path
from random import Random

import pytest

from weircast.agents.receiver import ReceiverTransport
from weircast.agents.source import SourceTransport
from weircast.config.documents import parse_document
from weircast.errors import UnavailableError
from weircast_testbed.emulation.options import Options
from weircast_testbed.results.store import claim_folder
from weircast_testbed.runner import run_scenario
from weircast_testbed.scenario.loading import lay_out
from weircast_testbed.simulation.frames import Recipient
from weircast_testbed.simulation.lanes import Lanes
from weircast_testbed.simulation.port import SimulatedPort
from weircast_testbed.simulation.run import simulate
from weircast_testbed.simulation.wire import Wire
from weircast_testbed.targets import check_target

ROOT = Path(__file__).parents[1]
WEIRCAST = str(Path(sys.executable).with_name("weircast"))
_MOST_RUNS = 3


def require(target):
    """Only what the machine lacks is a reason to skip. A program that does not load fails."""
    try:
        check_target(target)
    except UnavailableError as error:
        pytest.skip(str(error))


class TransportMock(SourceTransport):
    def __init__(self):
        self.trains = []

    def send_data(self, group, train):
        self.trains.append(train)

    def send_fcp(self, *arguments):
        pass


class ReceiverOutbox(ReceiverTransport):
    def __init__(self):
        self.packets = []

    def join(self, group):
        pass

    leave = join

    def send(self, source, packet):
        self.packets.append(packet)


class Tap(Recipient):
    def __init__(self, hear):
        self._hear = hear

    def receive(self, frame):
        self._hear(frame)


def tapped_port(engine, port, state, hear, seed=0):
    return SimulatedPort(engine, port, Wire(Lanes(engine), state, lambda: Random(seed), Tap(hear)))


def packets_of(train):
    return [train.part(index, index + 1).first for index in range(train.count)]


def layout_of(text, **overrides):
    return lay_out(parse_document(text, "test.yaml"), **overrides)


def simulate_text(text, **overrides):
    return simulate(layout_of(text, **overrides))


def case_text(name):
    return (ROOT / "tests/data/cases" / f"{name}.yaml").read_text()


def run_text(text, target, tmp_path, **options):
    return run_faithfully(layout_of(text), target, tmp_path / f"results-{target}", **options)


def run_faithfully(layout, target, folder, **options):
    """Only a run that says it was not faithful is repeated, so never a simulation."""
    for _ in range(_MOST_RUNS):
        shutil.rmtree(folder, ignore_errors=True)
        result = run_scenario(layout, target, claim_folder(folder, ""), Options(**options))
        if result.summary["faithful"] or target == "sim":
            return result
        warnings.warn(f"not faithful: {result.summary['warnings'][0]}", stacklevel=2)
    pytest.fail(f"none of {_MOST_RUNS} runs was faithful: {result.summary['warnings']}")


def weircast(*arguments, timeout=300, **options):
    """Run the real command. It must never show a traceback."""
    command = [WEIRCAST, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def make_tree(top, large_bytes=3000):
    """A folder with everything that a copy could get wrong."""
    (top / "deep/er").mkdir(parents=True)
    (top / "empty").mkdir(mode=0o710)
    files = {".hidden": 0o600, "run.sh": 0o755, "deep/er/-é \\\n\udcff": 0o444, "n" * 255: 0o640}
    for name, mode in files.items():
        (top / name).write_bytes(os.fsencode(name))
        (top / name).chmod(mode)
    (top / "nothing").touch()
    (top / "deep/large").write_bytes(Random(1).randbytes(large_bytes))
    (top / "deep/er/up").symlink_to("../../run.sh")
    (top / "link").symlink_to("deep/large")
    for number, path in enumerate([*top.rglob("*"), top]):
        os.utime(path, ns=(0, 1_500_000_000_123_456_789 + number), follow_symlinks=False)
    return top


def describe_tree(top):
    def describe(path):
        status = path.lstat()
        content = path.readlink() if path.is_symlink() else path.is_file() and path.read_bytes()
        return status.st_mode, status.st_mtime_ns, content

    return {path.relative_to(top): describe(path) for path in [top, *top.rglob("*")]}


def install_schemes(folder, code, *names):
    """Gives an environment that finds each scheme in `own_schemes.py`, named in capitals."""
    (info := folder / "own_schemes-1.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Name: own-schemes\nVersion: 1\n")
    entries = "".join(f"{name} = own_schemes:{name.upper()}\n" for name in names)
    (info / "entry_points.txt").write_text(f"[weircast.schemes]\n{entries}")
    (folder / "own_schemes.py").write_text(code)
    return os.environ | {"PYTHONPATH": str(folder), "PYTHONDONTWRITEBYTECODE": "1"}
