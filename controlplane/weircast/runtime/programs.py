"""Finds and runs other programs."""

import shutil
import signal
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from weircast.errors import UnavailableError, WeircastError


def find_program(name: str) -> str | None:
    return shutil.which(name) or shutil.which(name, path="/usr/sbin:/sbin")


def find_c_compiler() -> str | None:
    return next(filter(None, map(shutil.which, ("cc", "gcc", "clang"))), None)


def how_it_ended(process: "subprocess.Popen[Any]") -> str | None:
    """None while it runs."""
    status = process.poll()
    if status is None:
        return None
    return (
        f"was ended by a signal ({signal.strsignal(-status)})"
        if status < 0
        else f"exited with status {status}"
    )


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
