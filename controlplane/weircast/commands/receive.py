"""`weircast receive`: one receiver on this machine."""

import asyncio
import re
import time
from collections.abc import Sequence
from contextlib import closing, suppress
from ipaddress import IPv4Address
from pathlib import Path

import click

from weircast.agents.receiver import Receiver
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
from weircast.config.units import format_duration
from weircast.errors import InputError, WeircastError, printable
from weircast.runtime.log import tell, warn
from weircast.runtime.sockets import Address, address_toward
from weircast.standalone import lan
from weircast.standalone.collection import Collection, Wishes
from weircast.standalone.hosts import receiving
from weircast.standalone.running import run_node
from weircast.standalone.signals import stop_event
from weircast.transfer.keeping import Destination
from weircast.transfer.relay import RelayOutput
from weircast.transfer.reports import State
from weircast.transfer.sealing import seal_for


def _digest(text: str) -> bytes:
    if not re.fullmatch(r"[0-9a-fA-F]{64}", text.strip()):
        raise ValueError(f"{text!r} is not 64 hexadecimal digits")
    return bytes.fromhex(text.strip())


@click.command()
@click.option("--out", metavar="DIR|-", help="Where files go; by default, here.")
@click.option("--sha256", type=_digest, metavar="HEX", help="Take only the file with this digest.")
@click.option("--idle", type=seconds, metavar="TIME", help="Give up if nothing new comes.")
@host_options
@click.option("--ttl", type=click.IntRange(0, 255), help="For a relay's multicast; by default, 1.")
def receive(
    out: str | None,
    sha256: bytes | None,
    idle: float | None,
    config: Path | None,
    session_name: str | None,
    relays: Sequence[Address],
    duration_s: float | None,
    key: Path | None,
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
        lan.named_links(interface)
        seal = seal_for(key, is_sender=False)
        folder = None if out == "-" else _made(Path(out or "."))
        destination = Destination(folder, out is not None, warn)
        wishes = Wishes(configured, interface, destination, seal, sha256, idle, api, metrics)
        must_arrive = not configured or any(each is not None for each in (out, sha256, key))
        run_node(_collect(wishes, duration_s, must_arrive))
        return
    refuse_with("--relay, since it is for a file", out=out, sha256=sha256, key=key)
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
                    return f"{_counts(receiver)}, {output.datagrams:,} datagrams out"

                await show_progress(stop, duration_s, lambda: receiver.received_bytes, status)
                click.echo(status())

    run_node(relay())


def _way_out(relays: Sequence[Address], interface: str | None) -> int:
    """The address from which multicast leaves, or 0 to leave that to the routes."""
    own_address = lan.named_links(interface)[0].address if interface else 0
    for host in (IPv4Address(host) for host, _ in relays):
        try:
            if not (host.is_multicast and own_address):
                address_toward(int(host))
        except OSError as error:
            remedy = "; add a route, or give --interface" * host.is_multicast
            raise WeircastError(f"cannot relay to {host}: {error.strerror}{remedy}") from None
    return own_address


def _made(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    return folder


async def _collect(wishes: Wishes, duration_s: float | None, must_arrive: bool) -> None:
    stop = stop_event()
    with closing(Collection(wishes)) as collection:
        file = collection.collector.file

        def moved_bytes() -> int:
            return collection.receiver.received_bytes if collection.receiver else 0

        def status() -> str:
            text = _counts(collection.receiver) if collection.receiver else "waiting for a sender"
            if file.transfer:
                text += f", {int(100 * file.progress)}% of {amount(file.transfer.object_bytes)}"
            return f"{text}, SHA-256 mismatches: {file.mismatches}" if file.mismatches else text

        collecting = asyncio.create_task(collection.collect())
        collecting.add_done_callback(lambda _: stop.set())
        try:
            try:
                await show_progress(stop, duration_s, moved_bytes, status)
            finally:
                collecting.cancel()
                with suppress(asyncio.CancelledError):
                    await collecting
            kept = await collection.keep()
            if not kept and (
                must_arrive or file.transfer or file.mismatches or file.too_large_bytes
            ):
                raise WeircastError("stopped with no whole file")
        except WeircastError as error:
            await collection.reporter.finish(State.FAILED, str(error))
            raise WeircastError(f"{error}: {status()}") from None
        if not kept:
            click.echo(status())
            return
        if kept.remark:
            tell(kept.remark)
        line = f"{kept.sha256.hex()}  {printable(kept.place)}"
        click.echo(line, err=wishes.destination.folder is None)
        await collection.reporter.finish(State.DONE)


def _counts(receiver: Receiver) -> str:
    counts = f"{receiver.packets:,} packets, {receiver.lost:,} lost"
    if receiver.breaks:
        counts += f", {receiver.breaks} pauses as the lowest layer overloaded the path"
    return f"received {amount(receiver.received_bytes)} in {counts}"
