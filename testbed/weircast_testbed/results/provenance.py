"""The versions and the machine that a result came from."""

import os
import platform
import subprocess
from functools import cache
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

from weircast.runtime.distribution import import_distribution_package

_BMV2_TOOLS = {"bmv2": "simple_switch_grpc", "p4c": "p4c-bm2-ss"}


@cache
def provenance(target: str) -> dict[str, Any]:
    versions = {"weircast": version("weircast"), "python": platform.python_version()}
    if target != "sim":
        import_distribution_package("mininet", "mininet")
        versions["mininet"] = import_module("mininet.net").VERSION
    if target == "bmv2":
        versions |= {name: _tool_version(tool) for name, tool in _BMV2_TOOLS.items()}
    if target == "ebpf":
        from weircast.dataplane.ebpf.loader import import_bcc

        versions["bcc"] = str(import_bcc().__version__)
    machine = {
        "system": f"{platform.system()} {platform.release()} {platform.machine()}",
        "cpu": _cpu_model(),
        "cores": os.cpu_count(),
    }
    return {"versions": versions, "machine": machine}


def _tool_version(tool: str) -> str:
    done = subprocess.run([tool, "--version"], capture_output=True, text=True, check=False)
    words = (done.stdout + done.stderr).split()
    return next((word for word in words if word[0].isdigit()), "unknown")


def _cpu_model() -> str:
    info = Path("/proc/cpuinfo")
    for line in info.read_text().splitlines() if info.exists() else ():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor()
