"""Where the data planes' sources are, and where running nodes keep their files."""

import os
import stat
import tempfile
from pathlib import Path

from weircast.errors import WeircastError


def source_folder(name: str) -> Path:
    """Where `p4src` or `ebpf` is: inside an installed package, or at the top of a checkout."""
    if (chosen := os.environ.get("WEIRCAST_SOURCES")) and Path(chosen, name).is_dir():
        return Path(chosen, name)
    package = Path(__file__).parents[1]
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
