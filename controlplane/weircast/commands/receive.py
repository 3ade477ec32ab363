"""`weircast receive`: one receiver on this machine."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

import click

from weircast.agents.content import Sink
from weircast.commands.hosting import amount, check_relays, host_options, show_progress
from weircast.errors import InputError, WeircastError
from weircast.standalone.config import load_host
from weircast.standalone.hosts import receiving
from weircast.standalone.running import run_node
from weircast.standalone.signals import stop_event
from weircast.transfer.receiver import FileReceiver
from weircast.transfer.relay import Address, RelayOutput


@click.command()
@host_options
@click.option("--out", type=Path, metavar="DIR", help="Where a file goes; by default, here.")
def receive(
    config: Path,
    session_name: str | None,
    relays: Sequence[Address],
    duration_s: float | None,
    api: str | None,
    metrics: str | None,
    out: Path | None,
) -> None:
    """Receive one file, pass on live UDP datagrams, or else count what comes."""
    host = load_host(config)
    session = host.session(session_name)
    if out and relays:
        raise InputError("--out is for a file, so it cannot go with --relay")
    check_relays(relays, session)

    async def listen(sink: Sink, stop: asyncio.Event, detail: Callable[[], str]) -> str:
        async with receiving(host, session, sink, api=api, metrics=metrics) as receiver:

            def status() -> str:
                counts = f"{receiver.packets:,} packets, {receiver.lost:,} lost"
                if receiver.breaks:
                    counts += f", {receiver.breaks} pauses as the lowest layer overloaded the path"
                return f"received {amount(receiver.received_bytes)} in {counts}{detail()}"

            await show_progress(stop, duration_s, lambda: receiver.received_bytes, status)
        return status()

    async def relay() -> None:
        with closing(RelayOutput(relays)) as output:
            status = await listen(
                output, stop_event(), lambda: f", {output.datagrams:,} datagrams out"
            )
        click.echo(status)

    async def collect(folder: Path) -> None:
        stop = stop_event()
        with closing(FileReceiver(folder, on_verified=stop.set)) as sink:
            status = await listen(sink, stop, lambda: _file_detail(sink))
            if sink.trailer:
                click.echo(f"{sink.trailer.sha256.hex()}  {sink.keep()}")
            elif out or sink.transfer or sink.mismatches or sink.too_large_bytes:
                raise WeircastError(f"stopped with no whole file: {status}")
            else:
                click.echo(status)

    run_node(relay() if relays else collect(_made(out or Path())))


def _made(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    return folder


def _file_detail(sink: FileReceiver) -> str:
    if sink.failure:
        raise WeircastError(sink.failure)
    text = ""
    if sink.transfer:
        text = f", {int(100 * sink.progress)}% of {amount(sink.transfer.object_bytes)}"
    elif sink.too_large_bytes:
        text = f", and the disk has no room for a file of {amount(sink.too_large_bytes)}"
    return f"{text}, SHA-256 mismatches: {sink.mismatches}" if sink.mismatches else text
