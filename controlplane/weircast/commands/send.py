"""`weircast send`: one source on this machine."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from random import SystemRandom

import click

from weircast.agents.content import payload_bytes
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
from weircast.packets.encryption import cipher_for
from weircast.relay.input import RelayInput
from weircast.relay.sending import RelaySender
from weircast.relay.smoothing import SMOOTHING_S
from weircast.runtime.log import tell
from weircast.runtime.realtime import RealClock
from weircast.runtime.sockets import Address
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
        channel=channel,
        json=json_path,
    )
    host, session = configured
    check_relays(relays, session)

    if not relays:
        refuse_with("zeros", key=key)
    cipher = cipher_for(key, is_sender=True)

    async def stream() -> None:
        with ExitStack() as stack:
            relay = None
            if relays:
                shape = len(relays), session.params().layers_in_group, payload_bytes(session)
                relay = RelaySender(*shape, smoothing_s, cipher, RealClock(), SystemRandom())
                joins_at = partial(address_for, interface=interface)
                stack.enter_context(closing(RelayInput(relays, relay.put, joins_at)))
                tell(f"listening at {', '.join(f'{name}:{port}' for name, port in relays)}")
            stop, on_request = stop_event(), relay.on_request if relay else None
            started = sending(host, session, relay, api=api, metrics=metrics, on_request=on_request)
            async with started as source:
                status = partial(_status, source, relay)
                await show_progress(stop, duration_s, lambda: source.sent_bytes, status)
            click.echo(status())

    run_node(stream())


def _status(source: Source, relay: RelaySender | None) -> str:
    detail = "all filler"
    if relay:
        taken = sum(layer.smoother.datagrams for layer in relay.layers)
        dropped = sum(layer.smoother.dropped for layer in relay.layers)
        repairs = sum(layer.repairs.count for layer in relay.layers)
        detail = f"{taken:,} datagrams in, {dropped:,} dropped"
        detail += f", {repairs:,} repairs" * bool(repairs)
    limit = f", held by {source.limit}" if source.running and source.limit else ""
    return f"sent {amount(source.sent_bytes)}, {detail}{limit}"
