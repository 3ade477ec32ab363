"""Starts simple_switch_grpc."""

import socket
import subprocess
import time
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from weircast.dataplane.bmv2.address import Bmv2Address
from weircast.dataplane.bmv2.entries import CPU_PORT
from weircast.dataplane.bmv2.probe import REMEDY
from weircast.errors import UnavailableError
from weircast.runtime.programs import how_it_ended

PROGRAM = "simple_switch_grpc"
_FIRST_THRIFT_PORT = 9090
_START_TIMEOUT_S = 15


@cache
def _has_nanomsg() -> bool:
    done = subprocess.run([PROGRAM, "--help"], capture_output=True, text=True, check=False)
    return "--notifications-addr" in done.stdout + done.stderr


class Bmv2Process:
    """Thrift listens on every address, so start this only in a private network namespace.

    P4Runtime listens on a Unix socket in `sockets`.
    """

    def __init__(self, number: int, interfaces: Sequence[str], sockets: Path, log: Path) -> None:
        self.address = Bmv2Address(f"unix:{sockets}/{number}.sock", _FIRST_THRIFT_PORT + number)
        self._log = log
        command = [PROGRAM, "--no-p4", "--log-console", "--log-level", "warn"]
        command += ["--device-id", str(self.address.device_id)]
        command += ["--thrift-port", str(self.address.thrift_port)]
        if _has_nanomsg():  # its default socket is in /tmp, where two switches would collide
            command += ["--notifications-addr", f"ipc://{sockets}/{number}.ipc"]
        for port, interface in enumerate(interfaces):
            command += ["-i", f"{port}@{interface}"]
        command += ["--", "--grpc-server-addr", self.address.grpc]
        command += ["--cpu-port", str(CPU_PORT), "--priority-queues", "8"]
        with log.open("w") as output:
            self.process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                process_group=0,
            )

    def threads(self) -> set[int]:
        return {int(thread.name) for thread in Path(f"/proc/{self.process.pid}/task").glob("*")}

    def wait_until_listening(self) -> Bmv2Address:
        deadline = time.monotonic() + _START_TIMEOUT_S
        while self.process.poll() is None and time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.address.thrift_port)) == 0:
                    return self.address
            time.sleep(0.02)
        if self.process.poll() is None:
            raise UnavailableError(f"{PROGRAM} has no Thrift server: {REMEDY}")
        said = " ".join(self._log.read_text().split())[:300]
        raise UnavailableError(f"{PROGRAM} did not start ({said}): {REMEDY}")

    def failure(self) -> str | None:
        ended = how_it_ended(self.process)
        return f"{PROGRAM} {ended} (see {self._log})" if ended else None

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()
