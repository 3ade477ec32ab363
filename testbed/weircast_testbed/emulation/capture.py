"""Captures each link into a pcap file."""

import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from weircast.errors import WeircastError
from weircast.runtime.programs import how_it_ended
from weircast_testbed.emulation.fabric import Fabric
from weircast_testbed.scenario.layout import Layout
from weircast_testbed.scenario.topology import Hop

_BUFFER_KIB = 16_384


@contextmanager
def capturing(layout: Layout, fabric: Fabric, folder: Path) -> Iterator[list[str]]:
    """Both directions, at the link's first switch. Yields a list that gains warnings at the end."""
    folder.mkdir()
    processes, warnings = {}, list[str]()
    for link in layout.scenario.links:
        hop = Hop(link.a, link.b)
        interface = fabric.interface(hop if link.a in layout.topology.switches else hop.reverse)
        name = f"{fabric.names[link.a]}-{fabric.names[link.b]}.pcap"
        command = ["tcpdump", "-i", interface, "-Z", "root", "--immediate-mode", "-s", "1600"]
        with (folder / name).open("wb") as file:
            processes[name] = subprocess.Popen(
                [*command, "-B", str(_BUFFER_KIB), "-w", "-"],
                stdout=file,
                stderr=subprocess.PIPE,
                text=True,
                process_group=0,
            )
    for process in processes.values():
        if process.stderr and "listening" not in (said := process.stderr.readline()):
            raise WeircastError(f"tcpdump did not start: {said.strip()}")
    try:
        yield warnings
    finally:
        for name, process in processes.items():
            ended = how_it_ended(process)
            process.send_signal(signal.SIGTERM)
            lines = process.communicate()[1].splitlines()
            if ended:
                warnings.append(f"{name} stops short: tcpdump {': '.join([ended, *lines[:1]])}")
            for line in lines:
                if "dropped by kernel" in line and int(line.split()[0]):
                    warnings.append(f"{name} lacks {line.split()[0]} packets that tcpdump missed")
