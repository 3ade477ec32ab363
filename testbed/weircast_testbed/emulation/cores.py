"""Helps a small machine keep time."""

import os
import random
import subprocess
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_MOST_CORES_KEPT_AWAKE = 4
_NICENESS = -15


@contextmanager
def high_priority() -> Iterator[None]:
    """Puts all of this PID namespace before the machine's other work, and that includes the
    setting up of other runs. Use it only while timing matters."""
    _renice(_NICENESS)
    try:
        yield
    finally:
        _renice(0)


def _renice(niceness: int) -> None:
    change = niceness - os.getpriority(os.PRIO_PROCESS, 0)
    for thread in (int(each.name) for each in Path("/proc").glob("[0-9]*/task/*")):
        with suppress(OSError):  # it may have ended, or a container may forbid this
            os.setpriority(
                os.PRIO_PROCESS, thread, os.getpriority(os.PRIO_PROCESS, thread) + change
            )
    if os.getsid(0) == 0 and not os.isatty(0):  # never the scheduling group of a user's shell
        with suppress(OSError):
            Path("/proc/self/autogroup").write_text(str(niceness))


@contextmanager
def apart_from(pid: int) -> Iterator[None]:
    """Gives this thread half of the cores, and that process the rest.

    The scheduler puts a thread beside the one that wakes it, and leaves both there while they
    crowd one core. The halves are drawn by lot, so that runs side by side do not all pick one.
    """
    cores = os.sched_getaffinity(0)
    ours = set(random.sample(sorted(cores), (len(cores) + 1) // 2))
    with suppress(OSError):  # there may be only one core, or the process may have ended
        os.sched_setaffinity(pid, cores - ours)
        os.sched_setaffinity(0, ours)
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def put_packets_behind_control(bmv2_pid: int) -> None:
    """Call this once bmv2 listens, and before it has a program. Only then does its main thread
    start those that forward packets, which inherit this. Those that serve a controller do not."""
    with suppress(OSError):  # it may have ended
        os.sched_setscheduler(bmv2_pid, os.SCHED_BATCH, os.sched_param(0))
        os.setpriority(os.PRIO_PROCESS, bmv2_pid, os.getpriority(os.PRIO_PROCESS, 0) + 5)


@contextmanager
def in_real_time(bmv2_threads: Iterable[int]) -> Iterator[None]:
    """Runs this process and bmv2's threads in the order that they wake, control before packets.

    A round passes through five threads or more, and each would wait for a time slice to end.
    """
    policies = {}
    for thread in (*(int(each.name) for each in Path("/proc/self/task").iterdir()), *bmv2_threads):
        with suppress(OSError):  # it may have ended, or a container may forbid this
            policy = os.sched_getscheduler(thread)
            priority = os.sched_param(1 if policy == os.SCHED_BATCH else 2)
            if policy in (os.SCHED_BATCH, os.SCHED_OTHER):
                os.sched_setscheduler(thread, os.SCHED_RR | os.SCHED_RESET_ON_FORK, priority)
                policies[thread] = policy
    try:
        yield
    finally:
        for thread, policy in policies.items():
            with suppress(OSError):
                os.sched_setscheduler(thread, policy, os.sched_param(0))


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
            stop_yielding(loop.pid)
            loop.kill()
            loop.wait()


def stop_yielding(pid: int) -> None:
    """A killed process needs a turn on its core to end, and on a busy machine a loop that
    yields to everything waits many seconds for one."""
    with suppress(OSError):  # a container may forbid this
        os.sched_setscheduler(pid, os.SCHED_OTHER, os.sched_param(0))
        Path(f"/proc/{pid}/autogroup").write_text("0")


def _idle_loop(core: int) -> "subprocess.Popen[bytes]":
    loop = subprocess.Popen(["sh", "-c", "while :; do :; done"], start_new_session=True)
    os.sched_setscheduler(loop.pid, os.SCHED_IDLE, os.sched_param(0))
    os.sched_setaffinity(loop.pid, [core])
    # Where the kernel shares time among sessions first, the session must be meek too.
    with suppress(OSError):
        Path(f"/proc/{loop.pid}/autogroup").write_text("19")
    return loop
