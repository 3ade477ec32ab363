"""Imports the packages that only the distribution has, from any virtual environment."""

import importlib.util
import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

from weircast.errors import UnavailableError

_DISTRIBUTION_PATHS = ("lib/python3/dist-packages", "lib*/python3*/site-packages")
_MARKERS = {"bcc": "libbcc.py", "mininet": "net.py"}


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
