"""Runs uftp, with TFMCC, on an emulated network's hosts."""

import asyncio
import subprocess
from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import ExitStack, asynccontextmanager, contextmanager
from ipaddress import IPv4Address
from pathlib import Path

from weircast.errors import UnavailableError
from weircast.runtime.programs import find_program
from weircast_testbed.emulation.launch import LOGS
from weircast_testbed.emulation.network import EmulatedNetwork

_SETTLE_S = 1.0
"""For queues to drain, and for uftp's receivers to join."""


def require_uftp() -> None:
    if not (find_program("uftp") and find_program("uftpd")):
        raise UnavailableError("the comparison needs uftp: apt install uftp")


@asynccontextmanager
async def sending_with_uftp(
    original: Path,
    source: str,
    folders: Mapping[str, Path],
    group: int,
    network: EmulatedNetwork,
    results: Path,
) -> AsyncIterator[None]:
    """Send while the block runs. `folders` has a new one for each receiver's copy."""
    dotted = str(IPv4Address(group))
    ids = {host: f"0x{number:08X}" for number, host in enumerate(folders, 1)}
    with ExitStack() as programs:
        for host, folder in folders.items():
            folder.mkdir()
            # With -t, a file gets its name only when it is whole.
            client = ["uftpd", "-d", "-t", "-U", ids[host], "-M", dotted, "-D", str(folder)]
            programs.enter_context(_running(client, host, network, results))
        await asyncio.sleep(_SETTLE_S)
        # Named receivers end the announcement early, and large blocks save headers.
        server = ["uftp", "-C", "tfmcc", "-H", ",".join(ids.values()), "-b", "1400", "-t", "64"]
        server += ["-M", dotted, "-P", dotted, str(original)]
        programs.enter_context(_running(server, source, network, results))
        yield


@contextmanager
def _running(
    command: list[str], host: str, network: EmulatedNetwork, folder: Path
) -> Iterator[None]:
    program, *arguments = command
    address = network.address(host)
    with (
        (folder / LOGS / f"{program}-{address}.log").open("w") as log,
        network.fabric.namespaces[host].entered(),
    ):
        process = subprocess.Popen([program, "-I", address, *arguments], stdout=log, stderr=log)
    try:
        yield
    finally:
        process.kill()
        process.wait()
