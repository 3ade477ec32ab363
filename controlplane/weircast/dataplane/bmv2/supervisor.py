"""Runs bmv2 for a switch that names none: out of anyone else's reach, and again if it ends.

It outlives a controller that is killed, so that packets still flow. The next one takes it over.
"""

import asyncio
import os
import select
import shutil
import signal
import socket
import tempfile
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path

from weircast.dataplane import classic
from weircast.dataplane.bmv2 import borrowing, thrift_client
from weircast.dataplane.bmv2.address import Bmv2Address
from weircast.dataplane.bmv2.process import PROGRAM, Bmv2Process, address_in
from weircast.errors import InputError, UnavailableError, WeircastError
from weircast.runtime.folders import runtime_folder
from weircast.runtime.programs import how_it_ended

_PREFIX = "bmv2-"
_RETRY_S = 1.0


class Supervisor:
    def __init__(self, folder: Path, thrift_port: int, pid: int | None = None) -> None:
        """`pid` is that of a bmv2 that already runs."""
        self._folder = folder
        self.address: Bmv2Address = address_in(folder, thrift_port)
        self._pidfd = None if pid is None else os.pidfd_open(pid)
        self._child: Bmv2Process | None = None

    @classmethod
    def start(cls) -> "Supervisor":
        if not shutil.which(PROGRAM):
            raise UnavailableError(f"{PROGRAM} is not on PATH; `weircast doctor` has more")
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            thrift_port = probe.getsockname()[1]
        supervisor = cls(Path(tempfile.mkdtemp(prefix=_PREFIX, dir=runtime_folder())), thrift_port)
        try:
            supervisor._launch()
        except BaseException:
            supervisor.close()
            raise
        return supervisor

    async def keep_running(self, say: Callable[[str], None]) -> None:
        """Runs until it is cancelled."""
        said = ""
        while True:
            if self._pidfd is not None:
                await _ended(self._pidfd)
                how = self._child and how_it_ended(self._child.process)
                say(f"warning: bmv2 {how or 'has ended'}, and is started again")
                self._stop()
            try:
                self._launch()
                said = ""
            except (WeircastError, OSError) as error:
                self._stop()
                if str(error) != said:
                    say(f"warning: {(said := str(error))}")
            await asyncio.sleep(_RETRY_S)

    def close(self) -> None:
        self._stop()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _launch(self) -> None:
        port = self.address.thrift_port
        earlier = borrowing.tcp_sockets(port, listening=False)
        self._child = child = Bmv2Process(port, (), self._folder, self._folder / "log")
        self._pidfd = os.pidfd_open(child.process.pid)
        child.wait_until_listening()
        # Thrift can be given no address to listen at, so its socket is changed from outside.
        is_confined = False
        for sock in borrowing.borrow(
            child.process.pid, borrowing.tcp_sockets(port, listening=True)
        ):
            with sock:
                classic.attach(sock, classic.if_mark(classic.IF_EQUAL, thrift_client.MARK))
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"lo")
            is_confined = True
        if not is_confined or borrowing.tcp_sockets(port, listening=False) - earlier:
            raise UnavailableError(
                "cannot keep others from bmv2's Thrift port, which takes Linux 5.6 and "
                "CAP_SYS_PTRACE: start bmv2 yourself, and name it in the config under bmv2"
            )

    def _stop(self) -> None:
        if self._pidfd is not None:
            with suppress(ProcessLookupError):
                signal.pidfd_send_signal(self._pidfd, signal.SIGKILL)
            select.select([self._pidfd], [], [])
            os.close(self._pidfd)
        if self._child:
            self._child.stop()
        self._pidfd = self._child = None


def left_behind(indexes: Collection[int], *, allow_others: bool) -> list[Supervisor]:
    """What killed controllers left running on these interfaces, which the caller has locked."""
    on_ours = {name for name, index in borrowing.packet_sockets().items() if index in indexes}
    prefix, left = f"unix:{runtime_folder() / _PREFIX}", []
    for pid in (each for each in borrowing.processes() if on_ours & {*borrowing.open_files(each)}):
        with suppress(OSError):  # it has just ended
            words = os.fsdecode(Path(f"/proc/{pid}/cmdline").read_bytes()).split("\0")
            if grpc := next((word for word in words if word.startswith(prefix)), None):
                path = Path(grpc.removeprefix("unix:"))
                left.append(Supervisor(path.parent, int(path.stem), pid))
            elif not allow_others:
                raise InputError(
                    f"another bmv2 (process {pid}) has these interfaces open: "
                    "stop it, or name it in the config under bmv2"
                )
    return left


async def _ended(pidfd: int) -> None:
    loop, ended = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(pidfd, ended.set)
    try:
        await ended.wait()
    finally:
        loop.remove_reader(pidfd)
