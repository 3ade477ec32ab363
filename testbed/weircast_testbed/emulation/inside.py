"""The first process of an emulation's namespaces. launch.py starts it."""

import gc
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


class _Forwarder(logging.Handler):
    def __init__(self, tell: Callable[[str, object], None]) -> None:
        super().__init__()
        self._tell = tell

    def emit(self, record: logging.LogRecord) -> None:
        self._tell("decision", record.getMessage())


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
        _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 65_536), most_files))
        # Imported only now, because a thread that a library starts would stay outside.
        gc.disable()  # until the run begins, since all that is made till then must stay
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
