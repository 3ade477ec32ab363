"""The first process of an emulation's namespaces. launch.py starts it."""

import json
import logging
import os
import resource
import signal
import socket
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from weircast.errors import UnavailableError, WeircastError
from weircast.runtime.log import DECISIONS
from weircast_testbed.emulation.namespaces import leave_machine_network
from weircast_testbed.emulation.options import Options

_NICENESS = -15


class _Forwarder(logging.Handler):
    def __init__(self, tell: Callable[[str, object], None]) -> None:
        super().__init__()
        self._tell = tell

    def emit(self, record: logging.LogRecord) -> None:
        self._tell("decision", record.getMessage())


def _take_priority() -> None:
    """Timing is what is measured, so this work goes before the machine's other work."""
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 65_536), most_files))
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, 0, _NICENESS)
        if os.getsid(0) == 0 and not os.isatty(0):  # never the scheduling group of a user's shell
            Path("/proc/self/autogroup").write_text(str(_NICENESS))


def main() -> int:
    job = json.loads(sys.argv[1])
    channel = socket.socket(fileno=job["channel"])
    channel.set_inheritable(False)

    def tell(kind: str, value: object) -> None:
        with suppress(OSError):
            channel.sendall(f"{json.dumps([kind, value])}\n".encode())

    try:
        signal.signal(signal.SIGINT, lambda *_: None)
        outside = leave_machine_network()
        _take_priority()
        # Imported only now, because a thread that a library starts would stay outside.
        from weircast_testbed.emulation.run import Emulation

        if job["verbose"]:
            DECISIONS.addHandler(_Forwarder(tell))
        paths = Path(job["folder"]), Path(job["sockets"])
        Emulation(job["target"], *paths, Options(**job["options"]), outside, channel, tell).run()
    except WeircastError as error:
        tell("unavailable" if isinstance(error, UnavailableError) else "failure", str(error))
    except Exception:
        traceback.print_exc()
        return 1
    return 0


if __name__ == "__main__":
    code = main()
    sys.stdout.flush()
    os._exit(code)  # the kernel ends every other process of the namespace with this one
