"""Runs the PTF suite against one data plane: python -m tests.ptf.run TARGET [PTF ARGUMENTS]

TIME_SCALE in the environment makes the cases and the switch run that many times slower.
"""

import os
import re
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


def inside(target, time_scale, *arguments):
    cables = add_cables("port", PORTS)
    with tempfile.TemporaryDirectory() as scratch:
        command = [Path(sys.executable).with_name("ptf"), "--test-dir", HERE / "cases"]
        command += ["--pypath", HERE.parents[1], "--log-file", Path(scratch, "ptf.log")]
        command += ["--test-params", f"target='{target}';time_scale={time_scale}", "--qlen", "5000"]
        command += ["--packet-manipulation-module", "ptf.packet_scapy"]
        for number, (_, ours) in enumerate(cables):
            command += ["--interface", f"{number}@{ours}"]
        os.nice(-10)
        with cores_awake():
            return subprocess.run([*command, *arguments]).returncode


def main(target="", *arguments):
    if target not in ("bmv2", "ebpf"):
        return "give a target: make ptf TARGET=bmv2, or TARGET=ebpf"
    time_scale = os.environ.get("TIME_SCALE") or "1"
    if not re.fullmatch(r"[1-9][0-9]?", time_scale):
        return "TIME_SCALE must be a whole number from 1 to 99"
    arguments = target, time_scale, *arguments
    return obstacle(target) or run_isolated("tests.ptf.run:inside", *arguments).returncode


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
