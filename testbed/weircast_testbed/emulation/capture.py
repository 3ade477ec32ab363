"""Captures each link into a pcap file."""

import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from weircast.errors import WeircastError
from weircast.runtime.programs import how_it_ended
from weircast_testbed.emulation.fabric import Fabric
from weircast_testbed.scenario.layout import Layout
from weircast_testbed.scenario.links import Hop
from weircast_testbed.scenario.topology import Topology

_BUFFER_KIB = 16_384


def _from_capture_point(topology: Topology, hop: Hop) -> Hop:
    """The link's first switch. A hidden queue is part of the link, so there it is the far end."""
    if hidden := [each for each in (hop, hop.reverse) if topology.links[each].hidden]:
        return hidden[0].reverse
    return hop if hop.sender in topology.switches else hop.reverse


@contextmanager
def capturing(layout: Layout, fabric: Fabric, folder: Path) -> Iterator[list[str]]:
    """Both directions, at one end of each link. Yields a list that gains warnings at the end."""
    folder.mkdir()
    processes, warnings = {}, list[str]()
    for link in layout.scenario.links:
        end = _from_capture_point(layout.topology, Hop(link.a, link.b))
        interface = fabric.interface(end)
        name = f"{fabric.names[link.a]}-{fabric.names[link.b]}.pcap"
        command = ["tcpdump", "-i", interface, "-Z", "root", "--immediate-mode", "-s", "1600"]
        home = fabric.namespaces.get(end.sender)
        with (folder / name).open("wb") as file, home.entered() if home else nullcontext():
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
