"""`weircast tune`: read and change the parameters of a running session."""

import json
from collections.abc import Sequence
from contextlib import ExitStack

import click
from rich.console import Console

from weircast.api.addresses import running
from weircast.api.v1 import control_pb2 as pb
from weircast.client import Client
from weircast.commands.options import api_option
from weircast.config.units import format_rate, parse_rate
from weircast.errors import InputError, WeircastError, unknown
from weircast.runtime.terminal import table

_node_option = click.option("--node", metavar="NAME", help="One node, not the whole session.")


@click.group()
def tune() -> None:
    """Read and change the parameters of a running session."""


@tune.command()
@api_option
@_node_option
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.argument("session", required=False)
@click.argument("keys", nargs=-1, metavar="[KEY]...")
def get(
    api: str | None, node: str | None, as_json: bool, session: str | None, keys: Sequence[str]
) -> None:
    """Show a session's parameters. With no SESSION, list the sessions and their nodes."""
    with Client(api) as client:
        if session is None:
            _list_sessions(client, as_json)
            return
        described = client.describe(session, node=node)
    scheme = pb.Parameter(name="scheme", value=described.scheme)
    known = {each.name: each for each in (scheme, *described.parameters)}
    for key in keys:
        if key not in known:
            raise InputError(unknown(f"{described.scheme} parameter", key, known))
    shown = [known[key] for key in keys or known]
    if as_json:
        click.echo(json.dumps({each.name: _as_setting(each) for each in shown}))
        return
    rows = [(each.name, each.value, _remark(each), each.description) for each in shown]
    Console().print(table(("parameter", "value", "", "meaning"), rows))


@tune.command("set")
@click.option(
    "--api",
    "apis",
    metavar="ADDRESS",
    multiple=True,
    help="unix:PATH or HOST:PORT; repeat it for nodes that run apart. "
    "By default, the only experiment or node that is running.",
)
@click.option("--all", "everywhere", is_flag=True, help="Whatever runs SESSION on this machine.")
@_node_option
@click.argument("session")
@click.argument("changes", nargs=-1, required=True, metavar="KEY=VALUE...")
def set_(
    apis: Sequence[str], everywhere: bool, node: str | None, session: str, changes: Sequence[str]
) -> None:
    """Change parameters, all or none. `scheme=NAME` changes the scheme."""
    values = _parse(changes)
    with ExitStack() as stack:
        clients = [stack.enter_context(Client(api)) for api in apis]
        if everywhere:
            local = [stack.enter_context(Client(str(address))) for address in running()]
            # If none has it, one of them words the refusal.
            clients += [each for each in local if _runs(each, session, node)] or local[:1]
        clients = clients or [stack.enter_context(Client())]
        before = [client.get(session, node=node)["max_rate"] for client in clients]
        result = _set_on_each(clients, session, values, node)
        click.echo(" ".join(f"{key}={result[key]}" for key in values))
        if parse_rate(result["max_rate"]) > (was_bps := min(map(parse_rate, before))):
            _say_who_keeps_max_rate(clients, session, node, was_bps)


def _parse(changes: Sequence[str]) -> dict[str, str]:
    values: dict[str, str] = {}
    for change in changes:
        key, _, value = (part.strip() for part in change.partition("="))
        if not (key and value):
            raise InputError(f"{change!r} is not KEY=VALUE, such as max_rate=5Mbit")
        if key in values:
            raise InputError(f"{key!r} is repeated")
        values[key] = value
    return values


def _runs(client: Client, session: str, node: str | None) -> bool:
    return any(session in each.sessions and node in (None, each.name) for each in client.nodes())


def _set_on_each(
    clients: Sequence[Client], session: str, values: dict[str, str], node: str | None
) -> dict[str, str]:
    """Nothing changes until all have accepted the change."""
    for client in clients:
        result = client.set(session, values, node=node, validate_only=True)
    for done, client in enumerate(clients):
        try:
            result = client.set(session, values, node=node)
        except WeircastError as error:
            if not done:
                raise
            changed = ", ".join(each.address for each in clients[:done])
            raise WeircastError(f"{error}; the change was made only at {changed}") from None
    return result


def _say_who_keeps_max_rate(
    clients: Sequence[Client], session: str, node: str | None, was_bps: float
) -> None:
    served = [[each.name for each in c.nodes() if session in each.sessions] for c in clients]
    if node or all(len(names) == 1 for names in served):  # and so not a whole experiment
        names = node or ", ".join(dict.fromkeys(name for (name,) in served))
        click.echo(
            f"note: max_rate rose only at {names}. Every other source, switch and receiver has its "
            f"own, and one that is still at {format_rate(was_bps)} holds the session there: "
            f"set it on them too, {'without --node' if node else 'with --all or more --api'}",
            err=True,
        )


def _list_sessions(client: Client, as_json: bool) -> None:
    nodes = client.nodes()
    sessions = {
        each.name: (each.scheme, [*dict.fromkeys(n.name for n in nodes if each.name in n.sessions)])
        for each in client.sessions()
    }
    if as_json:
        click.echo(json.dumps({k: {"scheme": s, "nodes": n} for k, (s, n) in sessions.items()}))
    else:
        rows = [(name, scheme, ", ".join(names)) for name, (scheme, names) in sessions.items()]
        Console().print(table(("session", "scheme", "nodes"), rows))


def _as_setting(parameter: pb.Parameter) -> str | dict[str, str]:
    by_node = dict(sorted(parameter.by_node.items()))
    return {"default": parameter.value, **by_node} if by_node else parameter.value


def _remark(parameter: pb.Parameter) -> str:
    others = [f"{node}: {value}" for node, value in sorted(parameter.by_node.items())]
    return ", ".join((["default"] if parameter.is_default else []) + others)
