"""`weircast shell`: p4runtime-shell on a running bmv2 switch."""

import os
import shutil
from pathlib import Path

import click

from weircast.api.addresses import running
from weircast.api.v1 import control_pb2 as pb
from weircast.client import Client
from weircast.commands.options import api_option
from weircast.errors import InputError, UnavailableError, unknown
from weircast.runtime.folders import source_folder

PYTHON_VARIABLE = "WEIRCAST_P4SH_PYTHON"
_ELECTION_ID = "0,1"
"""Below every controller's, so the shell can read and the controller stays primary."""


@click.command()
@api_option
@click.argument("switch")
def shell(api: str | None, switch: str) -> None:
    """Open p4runtime-shell on a running bmv2 switch, beside its controller."""
    if api and not api.startswith("unix:"):
        raise InputError("a shell needs the switch's own machine: give --api unix:PATH, or none")
    target = _find(switch, [api] if api else list(map(str, running())))
    command = [
        *(shell_python(), "-I", "-m", "p4runtime_sh"),
        *("--grpc-addr", target.address, "--device-id", str(target.device_id)),
        *("--election-id", _ELECTION_ID, "--no-ssl"),
    ]
    namespace = target.network_namespace
    if namespace and not Path(namespace).samefile("/proc/self/ns/net"):
        command = ["nsenter", f"--net={namespace}", *command]
    # gRPC would otherwise take even a loopback address to a configured proxy.
    os.execvpe(command[0], command, {**os.environ, "no_grpc_proxy": target.address.split(":")[0]})


def shell_python() -> str:
    """A Python that has p4runtime-shell, whose old protobuf cannot share this environment."""
    chosen = os.environ.get(PYTHON_VARIABLE)
    in_checkout = source_folder("p4src").parent / ".venv-p4sh/bin/python"
    on_path = (shutil.which("python3", path=folder) for folder in os.get_exec_path())
    for python in [chosen] if chosen else [str(in_checkout), *filter(None, on_path)]:
        packages = Path(python).parent.parent.glob("lib/python3*/*-packages/p4runtime_sh")
        if os.access(python, os.X_OK) and any(packages):
            return python
    raise UnavailableError(
        f"p4runtime-shell is not installed{f' for {chosen}' if chosen else ''}. Run "
        "`python3 -m venv DIR && DIR/bin/pip install p4runtime-shell`, "
        f"and set {PYTHON_VARIABLE}=DIR/bin/python"
    )


def _find(switch: str, apis: list[str]) -> pb.P4Runtime:
    switches: dict[str, dict[str, pb.Node]] = {}
    for api in apis:
        with Client(api) as client:
            for node in client.nodes():
                if node.role == pb.ROLE_SWITCH:
                    switches.setdefault(node.name, {})[api] = node
    if switch not in switches:
        raise InputError(unknown("switch", switch, switches))
    node, *others = switches[switch].values()
    if others:
        choices = ", ".join(switches[switch])
        raise InputError(f"several switches are named {switch!r}; choose with --api: {choices}")
    if not node.HasField("p4runtime"):
        raise InputError(f"{switch!r} does not run on bmv2, so it has no P4Runtime")
    return node.p4runtime
