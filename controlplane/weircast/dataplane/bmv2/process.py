"""Starts simple_switch_grpc."""

import subprocess
import time
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from weircast.dataplane.bmv2 import borrowing
from weircast.dataplane.bmv2.address import Bmv2Address
from weircast.errors import UnavailableError
from weircast.runtime.programs import how_it_ended

PROGRAM = "simple_switch_grpc"
REMEDY = (
    "install p4lang-bmv2 1.15.0-9, or a build with Thrift from December 2024 or later "
    "(github.com/p4lang/behavioral-model)"
)
CPU_PORT = 255
FIRST_THRIFT_PORT = 9090
_START_TIMEOUT_S = 15


@cache
def _has_nanomsg() -> bool:
    done = subprocess.run([PROGRAM, "--help"], capture_output=True, text=True, check=False)
    return "--notifications-addr" in done.stdout + done.stderr


def address_in(sockets: Path, thrift_port: int) -> Bmv2Address:
    return Bmv2Address(f"unix:{sockets}/{thrift_port}.sock", thrift_port)


class Bmv2Process:
    """Thrift listens on every address, so confine it, or use a private network namespace.

    P4Runtime listens on a Unix socket in `sockets`.
    """

    def __init__(
        self, thrift_port: int, interfaces: Sequence[str], sockets: Path, log: Path
    ) -> None:
        self.address = address_in(sockets, thrift_port)
        self._log = log
        command = [PROGRAM, "--no-p4", "--log-console", "--log-level", "warn"]
        command += ["--device-id", str(self.address.device_id)]
        command += ["--thrift-port", str(self.address.thrift_port)]
        if _has_nanomsg():  # its default socket is in /tmp, where two switches would collide
            command += ["--notifications-addr", f"ipc://{sockets}/{thrift_port}.ipc"]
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
            listeners = borrowing.tcp_sockets(self.address.thrift_port, listening=True)
            if listeners and listeners & {*borrowing.open_files(self.process.pid)}:
                return self.address
            time.sleep(0.002)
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
