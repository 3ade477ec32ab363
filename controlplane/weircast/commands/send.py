"""`weircast send`: one source on this machine."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from random import Random

import click

from weircast.agents.content import Content, payload_bytes
from weircast.commands.hosting import amount, check_relays, host_options, seconds, show_progress
from weircast.config.units import format_duration
from weircast.errors import InputError, WeircastError
from weircast.runtime import realtime
from weircast.session import Session
from weircast.standalone.config import load_host
from weircast.standalone.hosts import sending
from weircast.standalone.running import run_node
from weircast.standalone.signals import stop_event
from weircast.transfer.relay import SMOOTHING_S, Address, RelayInput
from weircast.transfer.sender import FileSender, open_to_send

_Offer = tuple[Content | None, Callable[[], str]]
"""What to send, and how to say how that is going."""


@click.command()
@click.argument("file", type=Path, required=False)
@host_options
@click.option(
    "--smoothing",
    "smoothing_s",
    type=seconds,
    default=format_duration(SMOOTHING_S),
    show_default=True,
    metavar="TIME",
    help="Spread each relayed burst over this long.",
)
def send(
    file: Path | None,
    config: Path,
    session_name: str | None,
    relays: Sequence[Address],
    duration_s: float | None,
    api: str | None,
    metrics: str | None,
    smoothing_s: float,
) -> None:
    """Send a file, live UDP datagrams, or else zeros, until stopped."""
    host = load_host(config)
    session = host.session(session_name)
    if file and relays:
        raise InputError("a session carries either a FILE or a --relay, not both")
    check_relays(relays, session)

    async def main() -> None:
        with ExitStack() as stack:
            if file:
                content, detail = _file(file, session, stack)
            elif relays:
                content, detail = _relay(relays, session, smoothing_s, stack)
            else:
                content, detail = None, lambda: "all filler"
            stop = stop_event()
            async with sending(host, session, content, api=api, metrics=metrics) as source:

                def status() -> str:
                    limit = f", held by {source.limit}" if source.limit else ""
                    return f"sent {amount(source.sent_bytes)}, {detail()}{limit}"

                await show_progress(stop, duration_s, lambda: source.sent_bytes, status)
            click.echo(status())

    run_node(main())


def _file(path: Path, session: Session, stack: ExitStack) -> _Offer:
    file = stack.enter_context(open_to_send(path))
    sender = FileSender(file, path.name, payload_bytes(session), Random())
    stack.enter_context(closing(sender))
    click.echo(f"sending {amount(sender.file_bytes)} with SHA-256 {sender.sha256.hex()}", err=True)

    def detail() -> str:
        if failure := sender.failure:
            raise WeircastError(failure)
        copies = sender.symbols_sent / (sender.transfer.blocks * sender.transfer.block_symbols)
        return f"{copies:.2f} times the file"

    return sender, detail


def _relay(
    addresses: Sequence[Address], session: Session, smoothing_s: float, stack: ExitStack
) -> _Offer:
    in_group, room_bytes = session.params().layers_in_group, payload_bytes(session)
    relay = RelayInput(addresses, in_group, room_bytes, realtime.RealClock(), smoothing_s)
    stack.enter_context(closing(relay))
    click.echo(f"listening at {', '.join(f'{host}:{port}' for host, port in addresses)}", err=True)

    def detail() -> str:
        taken = sum(layer.datagrams for layer in relay.layers)
        return f"{taken:,} datagrams in, {sum(layer.dropped for layer in relay.layers):,} dropped"

    return relay, detail
