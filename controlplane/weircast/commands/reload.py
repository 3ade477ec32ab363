"""`weircast reload`: a running switch reads its config again."""

import click

from weircast.api.addresses import running
from weircast.api.v1 import control_pb2 as pb
from weircast.client import Client
from weircast.errors import InputError, WeircastError


@click.command()
@click.option(
    "--api",
    metavar="ADDRESS",
    help="unix:PATH or HOST:PORT. By default, the only switch that is running.",
)
@click.option("--check", is_flag=True, help="Say what would change, and change nothing.")
def reload(api: str | None, check: bool) -> None:
    """Have a running switch read its config again."""
    with Client(api or _the_only_switch(), timeout_s=60) as client:
        changes = client.reload(validate_only=check)
    for change in changes or ["nothing changed"]:
        click.echo(f"not yet: {change}" if check and changes else change)


def _the_only_switch() -> str:
    switches = {}
    for address in map(str, running()):
        with Client(address) as client:
            nodes = client.nodes()
        if [node.role for node in nodes] == [pb.ROLE_SWITCH]:
            switches[address] = nodes[0].name
    if not switches:
        raise WeircastError("no `weircast switch` is running")
    if len(switches) > 1:
        choices = "".join(f"\n  {address}  {name}" for address, name in switches.items())
        raise InputError(f"{len(switches)} switches are running; choose one with --api:{choices}")
    return next(iter(switches))
