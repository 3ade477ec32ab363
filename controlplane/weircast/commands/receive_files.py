"""`weircast receive` with no relay: what it shows, and how it ends."""

import asyncio
import os
import socket
import time
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from random import Random

import click

from weircast.commands.hosting import FileOptions, amount, counts, outcome_file, show_progress
from weircast.errors import InputError, WeircastError, printable
from weircast.files.coding import ChildCoder
from weircast.files.discovery import check_interface
from weircast.files.disk import Disk, scratch_folder
from weircast.files.formats import State
from weircast.files.receiving.existing import Existing
from weircast.files.receiving.host import ReceivingHost
from weircast.files.receiving.identity import receiver_id
from weircast.files.receiving.piping import PipedStore
from weircast.files.receiving.protocol import FileReceiver, Wishes
from weircast.files.receiving.store import Store, Stored
from weircast.files.worker import Worker
from weircast.packets.encryption import cipher_for
from weircast.runtime.log import tell, warn
from weircast.runtime.memory import reuse_large_buffers
from weircast.standalone.running import run_node
from weircast.standalone.signals import stop_event

DEFAULT_FOLDER = "incoming"


@dataclass(frozen=True)
class Receiving(FileOptions):
    out: str | None
    existing: Existing | None
    sha256: bytes | None
    idle_s: float | None

    @property
    def must_arrive(self) -> bool:
        """With only a config, it may be there to count zeros."""
        given = self.out, self.existing, self.sha256, self.key, self.json_path, self.channel
        return not self.configured or any(given)


def receive_files(wanted: Receiving) -> None:
    reuse_large_buffers()
    check_interface(wanted.interface)
    cipher = cipher_for(wanted.key, is_sender=False)
    if wanted.out == "":
        raise InputError("--out is empty")
    folder = None if wanted.out == "-" else Path(wanted.out or DEFAULT_FOLDER)
    disk = Disk(folder or scratch_folder())
    if wanted.must_arrive:
        _prepare(disk)
    os.umask(umask := os.umask(0o077))
    wishes = Wishes(receiver_id(folder), socket.gethostname(), wanted.channel, wanted.sha256)
    with closing(ChildCoder()) as coder, outcome_file(wanted.json_path) as outcome:
        existing, kind = wanted.existing or Existing.REFUSE, Store if folder else PipedStore
        store = kind(disk, existing, umask, wishes.receiver, coder)

        def make_receiver(worker: Worker) -> FileReceiver:
            return FileReceiver(wishes, store, worker, cipher, Random(), warn)

        async def main() -> None:
            ends = wanted.configured, wanted.interface, wanted.api, wanted.metrics
            await _collect(ReceivingHost(make_receiver, *ends), wanted, outcome)

        outcome |= {"state": "unfinished", "sha256": None, "path": None, "seconds": None}
        run_node(main())


def _prepare(disk: Disk) -> None:
    try:
        disk.prepare()
    except OSError as error:
        raise InputError(f"cannot make the folder {disk.folder}: {error.strerror}") from None
    if not os.access(disk.folder, os.R_OK | os.W_OK | os.X_OK):
        raise InputError(f"cannot write in {disk.folder}: this user may not")


async def _collect(host: ReceivingHost, wanted: Receiving, outcome: dict[str, object]) -> None:
    stop, began, status = stop_event(), time.monotonic(), partial(_status, host)
    running = asyncio.create_task(host.run(wanted.idle_s))
    running.add_done_callback(lambda _: stop.set())
    try:
        await show_progress(stop, wanted.duration_s, lambda: host.totals.received_bytes, status)
        has_given_up = bool(host.stop_reason)
    finally:
        host.stop("stopped with no whole file")
        await running
    download = host.receiver.download
    outcome["seconds"] = round(time.monotonic() - began, 3)
    if download:
        outcome["sha256"] = download.offer.sha256.hex()
    if download and download.stored:
        outcome |= {"state": "stored", "path": download.stored.place}
        _show(download.stored, download.offer.sha256)
    elif download and download.state is State.FAILED:
        outcome["state"] = "failed"
        raise WeircastError(download.reason)
    elif download or has_given_up or wanted.must_arrive:
        raise WeircastError(f"{host.stop_reason}: {status()}")
    else:
        click.echo(status())


def _show(stored: Stored, sha256: bytes) -> None:
    for text in stored.warnings:
        warn(text)
    if stored.remark:
        tell(stored.remark)
    click.echo(f"{sha256.hex()}  {printable(stored.place)}", err=stored.place == "-")


def _status(host: ReceivingHost) -> str:
    totals, download = host.totals, host.receiver.download
    text = counts(*totals) if totals.received_bytes else "waiting for a sender"
    if not download:
        return text
    text += f", {int(100 * download.progress)}% of {amount(download.offer.content_bytes)}"
    if download.state in (State.COMPARING, State.STORING):
        text += f", {download.state.name.lower()}"
    mismatches = download.mismatches.total()
    return f"{text}, SHA-256 mismatches: {mismatches}" if mismatches else text
