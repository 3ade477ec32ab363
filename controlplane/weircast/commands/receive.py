"""`weircast receive`: one receiver on this machine."""

import re
import time
from collections.abc import Sequence
from contextlib import closing
from ipaddress import IPv4Address
from pathlib import Path

import click

from weircast.api.serving import check_addresses
from weircast.commands.hosting import (
    check_relays,
    counts,
    host_options,
    load_config,
    refuse_with,
    seconds,
    show_progress,
)
from weircast.commands.receive_files import DEFAULT_FOLDER, Receiving, receive_files
from weircast.config.units import format_duration
from weircast.errors import InputError, WeircastError
from weircast.files.discovery import named_links
from weircast.files.receiving.existing import Existing
from weircast.relay.output import RelayOutput
from weircast.runtime.log import warn
from weircast.runtime.sockets import Address, address_toward
from weircast.standalone.hosts import receiving
from weircast.standalone.running import run_node
from weircast.standalone.signals import stop_event


def _digest(text: str) -> bytes:
    if not re.fullmatch(r"[0-9a-fA-F]{64}", text.strip()):
        raise ValueError(f"{text!r} is not 64 hexadecimal digits")
    return bytes.fromhex(text.strip())


@click.command()
@click.option("--out", metavar="DIR|-", help=f"Where files go; by default, {DEFAULT_FOLDER}/.")
@click.option(
    "--existing",
    type=click.Choice([*map(str, Existing)], case_sensitive=False),
    help="What to do if something there differs; by default, refuse.",
)
@click.option("--sha256", type=_digest, metavar="HEX", help="Take only the file with this digest.")
@click.option("--idle", type=seconds, metavar="TIME", help="Give up if nothing new comes.")
@host_options
@click.option("--ttl", type=click.IntRange(0, 255), help="For a relay's multicast; by default, 1.")
def receive(
    out: str | None,
    existing: str | None,
    sha256: bytes | None,
    idle: float | None,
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
    ttl: int | None,
) -> None:
    """Receive a file or folder, pass on live UDP datagrams, or else count what comes."""
    configured = load_config(config, session_name)
    check_addresses(api, metrics)
    if not relays:
        refuse_with("a file", ttl=ttl)
        if configured:
            refuse_with("a config, whose `address` chooses one", interface=interface)
        if out == "-":
            refuse_with("--out -", existing=existing)
        policy = Existing(existing) if existing else None
        shared = channel or "", json_path, key, configured, interface, duration_s, api, metrics
        receive_files(Receiving(*shared, out, policy, sha256, idle))
        return
    refuse_with(
        "--relay, since it is for a file",
        out=out,
        existing=existing,
        sha256=sha256,
        key=key,
        channel=channel,
        json=json_path,
    )
    if not configured:
        raise InputError("--relay needs a config: give one with -c")
    host, session = configured
    check_relays(relays, session)
    own_address = _way_out(relays, interface)

    async def relay() -> None:
        stop, warned, latest = stop_event(), {""}, (0, time.monotonic())
        with closing(RelayOutput(relays, 1 if ttl is None else ttl, own_address)) as output:
            async with receiving(host, session, output, api=api, metrics=metrics) as receiver:

                def status() -> str:
                    nonlocal latest
                    if output.trouble not in warned:
                        warned.add(output.trouble)
                        warn(output.trouble)
                    if receiver.packets != latest[0]:
                        latest = receiver.packets, time.monotonic()
                    elif idle is not None and time.monotonic() - latest[1] > idle:
                        raise WeircastError(
                            f"gave up, since nothing came for {format_duration(idle)}"
                        )
                    totals = (
                        receiver.received_bytes,
                        receiver.packets,
                        receiver.lost,
                        receiver.breaks,
                    )
                    return f"{counts(*totals)}, {output.datagrams:,} datagrams out"

                await show_progress(stop, duration_s, lambda: receiver.received_bytes, status)
                click.echo(status())

    run_node(relay())


def _way_out(relays: Sequence[Address], interface: str | None) -> int:
    """The address from which multicast leaves, or 0 to leave that to the routes."""
    own_address = named_links(interface)[0].address if interface else 0
    for host in (IPv4Address(host) for host, _ in relays):
        try:
            if not (host.is_multicast and own_address):
                address_toward(int(host))
        except OSError as error:
            remedy = "; add a route, or give --interface" * host.is_multicast
            raise WeircastError(f"cannot relay to {host}: {error.strerror}{remedy}") from None
    return own_address
