"""Finds and runs other programs."""

import shutil
import signal
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from subprocess import PIPE
from typing import Any

from weircast.errors import UnavailableError, WeircastError

STOP_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP


@contextmanager
def stop_signals_held() -> Iterator[None]:
    """A program started in here never gets them, and this process gets them afterward.

    systemd and shells signal a whole group, and a helper that died first would look like a fault.
    """
    before = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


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
    with stop_signals_held():
        process = subprocess.Popen(
            [program, *command[1:]], stdin=PIPE, stdout=PIPE, stderr=PIPE, text=True
        )
    with process:
        try:
            output, errors = process.communicate(text)
        finally:
            process.kill()  # if this one was interrupted
    if process.returncode:
        said = (errors or output).strip()
        raise WeircastError(f"{' '.join(map(str, command[:4]))} failed: {said}")
    return output
