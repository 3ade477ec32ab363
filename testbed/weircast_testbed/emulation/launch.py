"""Starts an emulation in namespaces of its own, and follows it from outside."""

import dataclasses
import fcntl
import json
import logging
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event
from typing import Any

from weircast.api.serving import check_addresses
from weircast.errors import InputError, UnavailableError, WeircastError
from weircast.runtime.folders import runtime_folder
from weircast.runtime.log import DECISIONS
from weircast.runtime.programs import find_program
from weircast_testbed.emulation.flows import check_congestion_control
from weircast_testbed.emulation.namespaces import isolated
from weircast_testbed.emulation.options import Options
from weircast_testbed.scenario.layout import Layout

MAX_NODES = 500
LOGS = "logs"


def check_emulable(layout: Layout, options: Options) -> None:
    """Refuse what would fail later, before anything starts."""
    topology = layout.topology
    if len(topology.addresses) > MAX_NODES:
        raise InputError(
            f"{len(topology.addresses):,} nodes is more than the {MAX_NODES} that can be "
            "emulated; use --target sim"
        )
    for switch in topology.controlled:
        layout.switch_config(switch, (), lambda hop: hop.label).check_limits()
    for flow in layout.scenario.flows:
        if flow.cc:
            check_congestion_control(flow.cc)
    if options.pcap and not find_program("tcpdump"):
        raise UnavailableError("--pcap needs tcpdump: apt install tcpdump")
    check_addresses(options.api, options.metrics)


def emulate(
    target: str,
    folder: Path,
    options: Options,
    progress: Callable[[float], None] = lambda now: None,
    notify: Callable[[str], None] = lambda message: None,
) -> float | None:
    """Run the scenario that is stored in `folder`. The results are left beside it.

    A run that gave up leaves none, and this returns the time scale to try next.
    """
    (folder / LOGS).mkdir(exist_ok=True)
    log, outcome = folder / LOGS / "run.log", dict[str, Any]()
    listeners: dict[str, Callable[[Any], None]]
    listeners = {"progress": progress, "notice": notify, "decision": DECISIONS.info}
    ours, theirs = socket.socketpair()
    with ours, _socket_folder() as sockets, _stopping_on_signals(ours, cli=options.cli) as stopped:
        job = {
            "target": target,
            "folder": str(folder.resolve()),
            "sockets": str(sockets),
            "channel": theirs.fileno(),
            "verbose": DECISIONS.isEnabledFor(logging.INFO),
            "options": dataclasses.asdict(options),
        }
        command = [sys.executable, "-P", "-m", "weircast_testbed.emulation.inside", json.dumps(job)]
        with theirs, log.open("w") as output:
            process = subprocess.Popen(
                isolated(command),
                pass_fds=[theirs.fileno()],
                # Mininet's prompt needs the terminal; otherwise only this process hears Ctrl-C.
                start_new_session=not options.cli,
                stdin=None if options.cli else subprocess.DEVNULL,
                stdout=None if options.cli else output,
                stderr=None if options.cli else output,
                env=os.environ | {"PATH": f"{os.environ.get('PATH', os.defpath)}:/usr/sbin:/sbin"},
            )
        with suppress(ConnectionResetError):
            for line in ours.makefile(encoding="utf-8"):
                kind, value = json.loads(line)
                if kind in listeners:
                    listeners[kind](value)
                else:
                    outcome[kind] = value
        status, printed = process.wait(), log.read_text(errors="replace").strip().splitlines()
    if "unavailable" in outcome:
        raise UnavailableError(outcome["unavailable"])
    if status or "failure" in outcome:
        failure = outcome.get("failure") or f"the emulation failed: {''.join(printed[-1:])}"
        raise WeircastError(f"{failure} (see {log})" if printed else failure)
    advised: float | None = outcome.get("gave up")
    if advised and stopped.is_set():  # it was already shutting down, and so kept nothing
        raise KeyboardInterrupt
    return advised


@contextmanager
def _stopping_on_signals(channel: socket.socket, *, cli: bool) -> Iterator[Event]:
    stopped = Event()

    def stop(number: int, frame: object) -> None:
        if not (cli and number == signal.SIGINT):  # there, Ctrl-C is for the command at the prompt
            stopped.set()
            with suppress(OSError):
                channel.shutdown(socket.SHUT_WR)

    before = {n: signal.signal(n, stop) for n in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)}
    try:
        yield stopped
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def _socket_folder() -> Iterator[Path]:
    """For bmv2's sockets. Folders that killed runs left, which nobody has locked, go first."""
    home = runtime_folder()
    with _locked(home):
        for old in home.glob("switches-*"):
            with suppress(OSError), _locked(old, fcntl.LOCK_NB):
                shutil.rmtree(old)
        folder = Path(tempfile.mkdtemp(prefix="switches-", dir=home))
        holder = os.open(folder, os.O_RDONLY)
        fcntl.flock(holder, fcntl.LOCK_EX)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        os.close(holder)


@contextmanager
def _locked(folder: Path, flags: int = 0) -> Iterator[None]:
    holder = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(holder, fcntl.LOCK_EX | flags)
        yield
    finally:
        os.close(holder)
