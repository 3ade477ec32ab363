"""Helps a small machine keep time."""

import os
import resource
import subprocess
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_MOST_CORES_KEPT_AWAKE = 4
_NICENESS = -15


def take_priority() -> None:
    """Timing is what is measured, so this work goes before the machine's other work."""
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 65_536), most_files))
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, 0, _NICENESS)
        if os.getsid(0) == 0 and not os.isatty(0):  # never the scheduling group of a user's shell
            Path("/proc/self/autogroup").write_text(str(_NICENESS))


def keep_to_one_core(threads: Iterable[int], number: int) -> None:
    """A packet passes through four of bmv2's threads, and waking one on another core is slow."""
    cores = sorted(os.sched_getaffinity(0))
    for thread in threads:
        with suppress(OSError):  # it may have ended
            os.sched_setaffinity(thread, [cores[number % len(cores)]])
            os.sched_setscheduler(thread, os.SCHED_BATCH, os.sched_param(0))
            # Behind the controllers, which share one thread and wait for bmv2's answers.
            os.setpriority(os.PRIO_PROCESS, thread, os.getpriority(os.PRIO_PROCESS, 0) + 5)


@contextmanager
def cores_awake() -> Iterator[None]:
    """A virtual core that goes idle may wait milliseconds for its host to run it again.

    So on a small virtual machine, each core gets a loop that yields to any other work.
    """
    cores, loops = os.sched_getaffinity(0), []
    is_virtual = "hypervisor" in Path("/proc/cpuinfo").read_text()
    try:
        for core in cores if is_virtual and len(cores) <= _MOST_CORES_KEPT_AWAKE else ():
            loops.append(_idle_loop(core))
        yield
    finally:
        for loop in loops:
            loop.kill()
            loop.wait()


def _idle_loop(core: int) -> "subprocess.Popen[bytes]":
    loop = subprocess.Popen(["sh", "-c", "while :; do :; done"], start_new_session=True)
    os.sched_setscheduler(loop.pid, os.SCHED_IDLE, os.sched_param(0))
    os.sched_setaffinity(loop.pid, [core])
    # Where the kernel shares time among sessions first, the session must be meek too.
    with suppress(OSError):
        Path(f"/proc/{loop.pid}/autogroup").write_text("19")
    return loop
