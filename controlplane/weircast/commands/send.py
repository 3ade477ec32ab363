"""`weircast send`: one source on this machine."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

import click

from weircast.agents.content import Content, payload_bytes
from weircast.agents.source import Source
from weircast.api.serving import check_addresses
from weircast.commands.hosting import (
    amount,
    check_relays,
    host_options,
    load_config,
    refuse_with,
    seconds,
    show_progress,
)
from weircast.commands.send_files import Sending, send_files
from weircast.config.units import format_duration
from weircast.errors import InputError
from weircast.files.discovery import address_for
from weircast.files.sending.roster import MAX_RECEIVERS
from weircast.relay.input import SMOOTHING_S, RelayInput
from weircast.runtime import realtime
from weircast.runtime.log import tell
from weircast.runtime.sockets import Address
from weircast.session import Session
from weircast.standalone.hosts import sending
from weircast.standalone.running import run_node
from weircast.standalone.signals import stop_event


@click.command()
@click.argument("file", nargs=-1, metavar="[PATH]...")
@click.option(
    "--receivers",
    type=click.IntRange(1, MAX_RECEIVERS),
    metavar="N",
    help="Stop once N have checked their copies, and fail if fewer have.",
)
@click.option(
    "--expect",
    multiple=True,
    metavar="HOST,...|@FILE",
    help="The same for these hosts, by name or address. Any that never come are named.",
)
@click.option("--skip-special", is_flag=True, help="Leave out devices, and links to elsewhere.")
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
    file: Sequence[str],
    receivers: int | None,
    expect: Sequence[str],
    skip_special: bool,
    config: Path | None,
    session_name: str | None,
    relays: Sequence[Address],
    duration_s: float | None,
    key: Path | None,
    channel: str | None,
    json_path: Path | None,
    interface: str | None,
    api: str | None,
    metrics: str | None,
    smoothing_s: float,
) -> None:
    """Send files, folders or standard input (-), live UDP datagrams, or else zeros."""
    configured = load_config(config, session_name)
    check_addresses(api, metrics)
    if file and relays:
        raise InputError("a session carries either a PATH or a --relay, not both")
    if configured and not relays:
        refuse_with("a config, whose `address` chooses one", interface=interface)
    if file:
        shared = channel or "", json_path, key, configured, interface, duration_s, api, metrics
        send_files(Sending(*shared, file, receivers, expect, skip_special))
        return
    if not configured:
        raise InputError("give a PATH to send, or a config with -c")
    refuse_with(
        "--relay or zeros, since it is for a file",
        receivers=receivers,
        expect=expect,
        skip_special=skip_special,
        key=key,
        channel=channel,
        json=json_path,
    )
    host, session = configured
    check_relays(relays, session)

    async def stream() -> None:
        with ExitStack() as stack:
            content, detail = _content(relays, session, smoothing_s, interface, stack)
            stop = stop_event()
            async with sending(host, session, content, api=api, metrics=metrics) as source:
                status = partial(_status, source, detail)
                await show_progress(stop, duration_s, lambda: source.sent_bytes, status)
            click.echo(status())

    run_node(stream())


def _status(source: Source, detail: Callable[[], str]) -> str:
    limit = f", held by {source.limit}" if source.running and source.limit else ""
    return f"sent {amount(source.sent_bytes)}, {detail()}{limit}"


def _content(
    addresses: Sequence[Address],
    session: Session,
    smoothing_s: float,
    interface: str | None,
    stack: ExitStack,
) -> tuple[Content | None, Callable[[], str]]:
    """What to send, and how to say how that is going."""
    if not addresses:
        return None, lambda: "all filler"
    in_group, room_bytes = session.params().layers_in_group, payload_bytes(session)
    joins_at = partial(address_for, interface=interface)
    relay = RelayInput(addresses, in_group, room_bytes, realtime.RealClock(), smoothing_s, joins_at)
    stack.enter_context(closing(relay))
    tell(f"listening at {', '.join(f'{host}:{port}' for host, port in addresses)}")

    def detail() -> str:
        taken = sum(layer.datagrams for layer in relay.layers)
        return f"{taken:,} datagrams in, {sum(layer.dropped for layer in relay.layers):,} dropped"

    return relay, detail
