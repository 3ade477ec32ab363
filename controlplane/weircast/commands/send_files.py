"""`weircast send PATH`: what it shows, and how it ends."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass

import click

from weircast.agents.source import Source
from weircast.commands.hosting import FileOptions, amount, outcome_file, show_progress
from weircast.errors import InputError, WeircastError
from weircast.files.sending.expecting import expected_hosts
from weircast.files.sending.host import SendingHost
from weircast.files.sending.original import Original
from weircast.files.sending.protocol import FileSender
from weircast.files.sending.roster import Roster
from weircast.files.sending.scanning import opened, scan
from weircast.packets.encryption import cipher_for
from weircast.runtime.log import tell, warn
from weircast.runtime.memory import reuse_large_buffers
from weircast.runtime.sockets import dotted
from weircast.standalone.running import run_node
from weircast.standalone.signals import stop_event


@dataclass(frozen=True)
class Sending(FileOptions):
    paths: Sequence[str]
    receivers: int | None
    expect: Sequence[str]
    skip_special: bool


def send_files(wanted: Sending) -> None:
    reuse_large_buffers()
    cipher, expected = cipher_for(wanted.key, is_sender=True), expected_hosts(wanted.expect)
    if expected and (wanted.receivers or 0) > len(expected):
        raise InputError(f"--receivers asks for more than the {len(expected)} that --expect names")
    roster = Roster(wanted.receivers or len(expected), expected, tell)
    with opened(wanted.paths) as disk, outcome_file(wanted.json_path) as outcome:
        outcome |= {"sha256": None, "expected": roster.count, "stored": 0, "receivers": []}
        try:
            with closing(SendingHost(wanted.configured, wanted.interface, cipher)) as host:
                original = scan(disk, host.room_bytes, warn if wanted.skip_special else None)
                outcome["sha256"] = digest = original.offer.sha256.hex()
                tell(f"sending {amount(original.offer.content_bytes)} with SHA-256 {digest}")
                run_node(_deliver(host, original, roster, wanted))
        finally:
            outcome["receivers"] = [each._asdict() for each in roster.outcomes()]
            outcome["stored"] = roster.stored


async def _deliver(host: SendingHost, original: Original, roster: Roster, wanted: Sending) -> None:
    stop = stop_event()
    running = host.running(original, roster, wanted.channel, stop.set, wanted.api, wanted.metrics)
    async with running as (source, sender):
        await show_progress(
            stop, wanted.duration_s, lambda: source.sent_bytes, lambda: _status(source, sender)
        )
    click.echo(_status(source, sender))
    if sender.failure:
        raise WeircastError(sender.failure)
    if not roster.has_succeeded:
        raise WeircastError(roster.shortfall())


def _status(source: Source, sender: FileSender) -> str:
    roster, offer = sender.roster, sender.original.offer
    whole = sum(
        -(-size // offer.symbol_bytes) for size in (offer.content_bytes, offer.manifest_bytes)
    )
    text = (
        f"sent {amount(source.sent_bytes)}, {sender.symbols_sent / whole:.2f} times the file, "
        f"{len(roster.members):,} joined, {roster.stored:,}"
        + f" of {roster.count:,}" * bool(roster.count)
        + " finished"
    )
    if not (source.running and roster.unfinished):
        return text
    holders = [source.limit] * bool(source.limit)
    if (child := source.followed) is not None:
        member = roster.at_address.get(dotted(child))
        holders = [member.name if member else dotted(child)]
    # First, since a terminal cuts the line short.
    return "".join(f"held by {each}, " for each in holders) + text
