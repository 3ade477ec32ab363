"""Runs the tests of `make test`, in an order that keeps both cores busy: python -m tests.passes

Those marked `alone` come first. The `untimed` ones take the time that all others spend waiting.
"""

import os
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.support import ROOT
from weircast.runtime.compiled import SWITCH
from weircast_testbed.emulation.cores import stop_yielding


def pytest(marks, workers, *folders):
    options = "-m", f"not slow and {marks}", f"--numprocesses={workers}", "--dist=worksteal"
    return [sys.executable, "-m", "pytest", *options, *folders]


def start_yielding():
    os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    # Where the kernel shares time among sessions first, only the runs' idle loops are meeker.
    with suppress(OSError):
        Path("/proc/self/autogroup").write_text("12")


def threads_of_session(session):
    for thread in (int(each.name) for each in Path("/proc").glob("[0-9]*/task/*")):
        with suppress(OSError):  # it may have ended
            if os.getsid(thread) == session:
                yield thread


@contextmanager
def in_idle_time(command, statuses, **env):
    """What is left of the command when the block ends runs as any other process does."""
    with tempfile.TemporaryFile("w+") as output:
        streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
        process = subprocess.Popen(
            command,
            env=os.environ | env,
            start_new_session=True,
            preexec_fn=start_yielding,
            **streams,
        )
        try:
            yield
            for thread in threads_of_session(process.pid):
                stop_yielding(thread)
            statuses.append(process.wait())
        finally:
            if process.poll() is None:  # Ctrl-C does not reach another session
                os.killpg(process.pid, signal.SIGINT)
        output.seek(0)
        print(output.read(), end="", flush=True)


def main():
    os.chdir(ROOT)
    statuses = []
    # Tests with real sockets and timeouts would starve beside three emulations at once.
    with (
        in_idle_time(pytest("untimed and not interpreted", 3, "tests/system"), statuses),
        in_idle_time(pytest("untimed and interpreted", 0), statuses, **{SWITCH: "1"}),
    ):
        statuses.append(subprocess.call(pytest("not untimed and alone", 0, "tests/system")))
    with in_idle_time(pytest("untimed and not interpreted", 2, "tests/unit"), statuses):
        statuses.append(subprocess.call(pytest("not untimed and not alone", 3, "tests/system")))
    return any(statuses)


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        sys.exit(main())
    sys.exit(130)
