"""Finds and runs what the operating system provides: programs, packages and folders."""

import hashlib
import importlib.util
import os
import shutil
import stat
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Sequence
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

from weircast.errors import UnavailableError, WeircastError

_DISTRIBUTION_PATHS = ("lib/python3/dist-packages", "lib*/python3*/site-packages")
_MARKERS = {"bcc": "libbcc.py", "mininet": "net.py"}


def find_program(name: str) -> str | None:
    return shutil.which(name) or shutil.which(name, path="/usr/sbin:/sbin")


def find_c_compiler() -> str | None:
    return next(filter(None, map(shutil.which, ("cc", "gcc", "clang"))), None)


def run_program(*command: str | Path, script: Sequence[str] | None = None) -> str:
    """Run a program to its end, with no shell. `script` is lines for its standard input."""
    program = find_program(str(command[0]))
    if program is None:
        raise UnavailableError(f"{command[0]} is not installed; `weircast doctor` has more")
    text = "".join(f"{line}\n" for line in script or ())
    done = subprocess.run(
        [program, *command[1:]], input=text, capture_output=True, text=True, check=False
    )
    if done.returncode:
        said = (done.stderr or done.stdout).strip()
        raise WeircastError(f"{' '.join(map(str, command[:4]))} failed: {said}")
    return done.stdout


def find_distribution_package(name: str) -> ModuleSpec | None:
    """Look in the distribution's Python too, which a virtual environment does not see."""
    system = [str(path) for place in _DISTRIBUTION_PATHS for path in Path("/usr").glob(place)]
    for folder in (*sys.path, *system):
        spec = PathFinder.find_spec(name, [folder])
        if spec and spec.origin and Path(spec.origin).with_name(_MARKERS[name]).exists():
            return spec
    return None


def import_distribution_package(name: str, debian_package: str) -> ModuleType:
    """Import that one package, without letting its neighbours shadow this environment's."""
    if name not in sys.modules:
        spec = find_distribution_package(name)
        if spec is None or spec.loader is None:
            raise UnavailableError(f"{name} is missing: apt install {debian_package}")
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    return sys.modules[name]


def source_folder(name: str) -> Path:
    """Where `p4src` or `ebpf` is: inside an installed package, or at the top of a checkout."""
    if (chosen := os.environ.get("WEIRCAST_SOURCES")) and Path(chosen, name).is_dir():
        return Path(chosen, name)
    package = Path(__file__).parent
    installed = package / "_sources" / name
    return installed if installed.is_dir() else package.parents[1] / name


def private_folder(path: Path) -> Path:
    """Make a folder that only this user can enter, and refuse one that anyone else could."""
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = path.lstat()
    if status.st_uid != os.geteuid() or not stat.S_ISDIR(status.st_mode) or status.st_mode & 0o077:
        raise WeircastError(f"{path} must be a folder that only its owner, this user, can open")
    return path


def runtime_folder() -> Path:
    """For the sockets and state of running nodes."""
    if chosen := os.environ.get("WEIRCAST_RUNTIME_DIR"):
        return private_folder(Path(chosen))
    if os.geteuid() == 0:
        return private_folder(Path("/run/weircast"))
    base = os.environ.get("XDG_RUNTIME_DIR") or tempfile.gettempdir()
    return private_folder(Path(base, f"weircast-{os.geteuid()}"))


def cached_build(name: str, inputs: Iterable[bytes], build: Callable[[Path], object]) -> Path:
    """The folder that `build` filled for these inputs. It runs only when they change."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    # Root runs what is here, so it must not come from a folder that sudo's caller can write.
    cache = Path("/var/cache/weircast") if os.geteuid() == 0 else home / "weircast"
    digest = hashlib.sha256(b"\0".join(inputs)).hexdigest()[:16]
    folder = private_folder(cache) / f"{name}-{digest}"
    if not folder.exists():
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            unfinished = Path(scratch, name)
            unfinished.mkdir()
            build(unfinished)
            try:
                unfinished.rename(folder)
            except OSError:
                if not folder.exists():  # otherwise another run has just built it
                    raise
    return folder
