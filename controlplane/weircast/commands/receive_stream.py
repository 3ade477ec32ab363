"""`weircast receive --relay`: passes a live stream on, and says how it is going."""

import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from ipaddress import IPv4Address

import click

from weircast.agents.receiver import Receiver
from weircast.commands.hosting import counts, show_progress
from weircast.config.units import format_duration
from weircast.errors import WeircastError
from weircast.files.discovery import named_links
from weircast.packets.encryption import Cipher
from weircast.relay.output import RelayOutput
from weircast.relay.receiving import EXCUSED_LOSS, RelayReceiver
from weircast.runtime.log import tell, warn
from weircast.runtime.realtime import RealClock
from weircast.runtime.sockets import Address, address_toward
from weircast.session import Session
from weircast.standalone.config import HostConfig
from weircast.standalone.hosts import receiving
from weircast.standalone.signals import stop_event

_STOPPED_AFTER_S = 2.0


@dataclass(frozen=True)
class Relaying:
    host: HostConfig
    session: Session
    relays: Sequence[Address]
    interface: str | None
    ttl: int
    repair_s: float
    cipher: Cipher
    idle_s: float | None
    duration_s: float | None
    api: str | None
    metrics: str | None


async def receive_stream(job: Relaying) -> None:
    stop, own_address = stop_event(), _way_out(job.relays, job.interface)
    with closing(RelayOutput(job.relays, job.ttl, own_address)) as output:
        layers, clock = len(job.relays), RealClock()
        relay = RelayReceiver(job.session, layers, job.repair_s, job.cipher, clock, output.send)
        joined = receiving(
            job.host,
            job.session,
            relay,
            api=job.api,
            metrics=job.metrics,
            excused_loss=EXCUSED_LOSS,
        )
        async with joined as receiver:
            relay.ask, progress = receiver.request, _Progress(receiver, relay, output, job.idle_s)
            try:
                await show_progress(
                    stop, job.duration_s, lambda: receiver.received_bytes, progress.status
                )
            finally:
                relay.stop()
            click.echo(progress.status())


class _Progress:
    def __init__(
        self, receiver: Receiver, relay: RelayReceiver, output: RelayOutput, idle_s: float | None
    ) -> None:
        self._receiver, self._relay, self._output = receiver, relay, output
        self._idle_s = idle_s
        self._warned = {""}
        self._heard_at, self._changed_at = relay.heard_at, time.monotonic()
        self._fcp_bytes, self._fcp_at = 0, 0.0
        self._has_stopped = False

    def status(self) -> str:
        """Raises once the stream has been idle for too long."""
        receiver, done = self._receiver, self._relay.counts
        for trouble in {self._output.trouble, self._relay.unreadable} - self._warned:
            self._warned.add(trouble)
            warn(trouble)
        self._watch_for_silence(time.monotonic())
        text = counts(receiver.received_bytes, receiver.packets, receiver.lost, receiver.breaks)
        if done["repaired"] or done["missing"]:
            text += f", {done['repaired']:,} repaired, {done['missing']:,} missing"
        return f"{text}, {done['datagrams']:,} datagrams out" + ", stopped" * self._has_stopped

    def _watch_for_silence(self, now: float) -> None:
        if self._receiver.fcp_bytes != self._fcp_bytes:
            self._fcp_bytes, self._fcp_at = self._receiver.fcp_bytes, now
        silence_s = now - self._changed_at
        if self._relay.heard_at != self._heard_at:
            if self._has_stopped:
                tell(f"the stream is back, after {silence_s:.0f} s")
            self._heard_at, self._changed_at, self._has_stopped = self._relay.heard_at, now, False
        elif self._idle_s is not None and silence_s > self._idle_s:
            raise WeircastError(f"gave up, since nothing came for {format_duration(self._idle_s)}")
        elif self._heard_at and silence_s > _STOPPED_AFTER_S and not self._has_stopped:
            self._has_stopped = True
            if now - self._fcp_at < _STOPPED_AFTER_S / 2:
                warn("the stream has stopped. Its source is still heard, so check its input")
            else:
                warn("the stream has stopped. Joining again, in case a switch forgot this host")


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
