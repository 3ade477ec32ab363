"""Runs the PTF suite against one data plane: python -m tests.ptf.run TARGET [PTF ARGUMENTS]"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from weircast_testbed.emulation.cores import cores_awake
from weircast_testbed.emulation.namespaces import run_isolated
from weircast_testbed.emulation.rig import add_cables
from weircast_testbed.targets import obstacle

PORTS = 7
HERE = Path(__file__).parent


def inside(target, *arguments):
    cables = add_cables("port", PORTS)
    with tempfile.TemporaryDirectory() as scratch:
        command = [Path(sys.executable).with_name("ptf"), "--test-dir", HERE / "cases"]
        command += ["--pypath", HERE.parents[1], "--log-file", Path(scratch, "ptf.log")]
        command += ["--test-params", f"target='{target}'", "--qlen", "5000"]
        command += ["--packet-manipulation-module", "ptf.packet_scapy"]
        for number, (_, ours) in enumerate(cables):
            command += ["--interface", f"{number}@{ours}"]
        os.nice(-10)
        with cores_awake():
            return subprocess.run([*command, *arguments]).returncode


def main(target="", *arguments):
    if target not in ("bmv2", "ebpf"):
        return "give a target: make ptf TARGET=bmv2, or TARGET=ebpf"
    return obstacle(target) or run_isolated("tests.ptf.run:inside", target, *arguments).returncode


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
