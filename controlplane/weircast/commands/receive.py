"""`weircast receive`: one receiver on this machine."""

import re
from collections.abc import Sequence
from pathlib import Path

import click

from weircast.api.serving import check_addresses
from weircast.commands.hosting import (
    check_relays,
    host_options,
    load_config,
    refuse_with,
    seconds,
)
from weircast.commands.receive_files import DEFAULT_FOLDER, Receiving, receive_files
from weircast.commands.receive_stream import Relaying, receive_stream
from weircast.config.units import format_duration
from weircast.errors import InputError
from weircast.files.receiving.existing import Existing
from weircast.packets.encryption import cipher_for
from weircast.relay.formats import LONGEST_REPAIR_S
from weircast.relay.receiving import REPAIR_S
from weircast.runtime.sockets import Address
from weircast.standalone.running import run_node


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
@click.option(
    "--repair",
    "repair_s",
    type=seconds,
    metavar="TIME",
    help=f"How long a relay waits for what is lost; by default, {format_duration(REPAIR_S)}.",
)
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
    repair_s: float | None,
) -> None:
    """Receive a file or folder, pass on live UDP datagrams, or else count what comes."""
    configured = load_config(config, session_name)
    check_addresses(api, metrics)
    if not relays:
        refuse_with("a file", ttl=ttl, repair=repair_s)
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
        channel=channel,
        json=json_path,
    )
    if not configured:
        raise InputError("--relay needs a config: give one with -c")
    host, session = configured
    check_relays(relays, session)
    if repair_s is not None and repair_s > LONGEST_REPAIR_S:
        raise InputError(f"--repair can be at most {format_duration(LONGEST_REPAIR_S)}")
    output = relays, interface, 1 if ttl is None else ttl
    stream = REPAIR_S if repair_s is None else repair_s, cipher_for(key, is_sender=False), idle
    run_node(receive_stream(Relaying(host, session, *output, *stream, duration_s, api, metrics)))
