"""The versions and the machine that a result came from."""

import os
import platform
import shutil
import subprocess
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

_TOOLS = {
    "bmv2": {"bmv2": "simple_switch_grpc", "p4c": "p4c-bm2-ss", "mininet": "mnexec"},
    "ebpf": {"mininet": "mnexec"},
}


@cache
def provenance(target: str) -> dict[str, Any]:
    versions = {"weircast": version("weircast"), "python": platform.python_version()}
    versions |= {name: tool_version(tool) for name, tool in _TOOLS.get(target, {}).items()}
    if target == "sim":
        versions["simpy"] = version("simpy")
    if target == "ebpf":
        from weircast.dataplane.ebpf.loader import import_bcc

        versions["bcc"] = str(import_bcc().__version__)
    machine = {
        "system": f"{platform.system()} {platform.release()} {platform.machine()}",
        "cpu": _cpu_model(),
        "cores": os.cpu_count(),
    }
    return {"versions": versions, "machine": machine}


def tool_version(tool: str) -> str:
    if not shutil.which(tool):
        return "missing"
    flag = "-v" if tool == "mnexec" else "--version"
    done = subprocess.run([tool, flag], capture_output=True, text=True, check=False)
    words = (done.stdout + done.stderr).split()
    return next((word for word in words if word[0].isdigit()), "unknown")


def _cpu_model() -> str:
    info = Path("/proc/cpuinfo")
    for line in info.read_text().splitlines() if info.exists() else ():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor()
