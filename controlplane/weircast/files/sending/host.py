"""Runs a file's sender on this machine: its source, its socket for reports, and any beacons."""

import asyncio
import os
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, closing, suppress

from weircast.agents.content import payload_bytes
from weircast.agents.source import Source
from weircast.config.units import format_rate
from weircast.errors import WeircastError
from weircast.files import discovery
from weircast.files.coding import ChildCoder
from weircast.files.formats import REPORT_PORT
from weircast.files.sending.content import FileContent
from weircast.files.sending.original import Original
from weircast.files.sending.protocol import TICK_S, FileSender
from weircast.files.sending.roster import Roster
from weircast.files.worker import ThreadWorker
from weircast.packets.encryption import Cipher
from weircast.runtime.log import warn
from weircast.runtime.realtime import RealClock
from weircast.runtime.sockets import (
    dotted,
    enlarge_buffers,
    send_multicast_from,
    udp_socket,
    waiting_datagrams,
)
from weircast.session import Session
from weircast.standalone.config import HostConfig
from weircast.standalone.hosts import follows_receivers, sending, source_address


class SendingHost:
    """With no config, only beacons are sent while nobody listens. With one, polls do their work."""

    def __init__(
        self, configured: tuple[HostConfig, Session] | None, interface: str | None, cipher: Cipher
    ) -> None:
        if configured:
            self._host, self._session = configured[0], _started_by_receivers(configured[1])
            self._socket = _report_socket(source_address(*configured))
        else:
            address = discovery.address_for(discovery.BEACON_GROUP, interface)
            self._socket = _report_socket(address)
            self._host = discovery.sender_config(address, self._socket.getsockname()[1])
            self._session = self._host.session()
        self._cipher = cipher
        self._had_listeners = False
        self._trouble: str | None = None

    @property
    def room_bytes(self) -> int:
        return payload_bytes(self._session) - self._cipher.overhead_bytes

    @asynccontextmanager
    async def running(
        self,
        original: Original,
        roster: Roster,
        channel: str,
        on_over: Callable[[], None],
        api: str | None,
        metrics: str | None,
    ) -> AsyncIterator[tuple[Source, FileSender]]:
        loop, self._clock = asyncio.get_running_loop(), RealClock()
        async with AsyncExitStack() as stack:
            coder = stack.enter_context(closing(ChildCoder()))
            worker = stack.enter_context(closing(ThreadWorker()))
            run, port = os.urandom(8), self._socket.getsockname()[1]
            self._sender = sender = FileSender(
                original, roster, self._cipher, coder, worker, run=run, port=port, channel=channel
            )
            content, hosts = FileContent(sender, self._clock), roster.at_address
            self._source = await stack.enter_async_context(
                sending(self._host, self._session, content, api=api, metrics=metrics, hosts=hosts)
            )
            loop.add_reader(self._socket, self._read)
            stack.callback(loop.remove_reader, self._socket)
            stack.callback(lambda: self._timer.cancel())
            self._tick(on_over, 0)
            stack.callback(lambda: roster.review(self._clock.now()))
            yield self._source, sender

    def close(self) -> None:
        self._socket.close()

    def _tick(self, on_over: Callable[[], None], count: int) -> None:
        self._timer = asyncio.get_running_loop().call_later(TICK_S, self._tick, on_over, count + 1)
        self._sender.tick(self._clock.now())
        self._follow_listeners()
        if self._host.is_local and count % round(discovery.BEACON_GAP_S / TICK_S) == 0:
            self._announce()
        if self._sender.is_over:
            on_over()

    def _read(self) -> None:
        for datagram, sender in waiting_datagrams(self._socket):
            for answer in self._sender.hear(datagram, sender[0], self._clock.now()):
                with suppress(OSError):
                    self._socket.sendto(answer, sender)
        self._follow_listeners()

    def _follow_listeners(self) -> None:
        """A rate that grew while nothing was sent is no guide, so new listeners start it anew."""
        source, has_listeners = self._source, self._sender.roster.has_listeners(self._clock.now())
        is_stale = has_listeners and not (self._had_listeners or follows_receivers(source.session))
        is_wanted, self._had_listeners = has_listeners or not self._host.is_local, has_listeners
        if source.running and (is_stale or not is_wanted):
            source.stop()
        if is_wanted and not source.running:
            source.start(source.transport)

    def _announce(self) -> None:
        try:
            self._socket.sendto(*discovery.beacon(self._session, self._sender.beacon()))
            self._trouble = None
        except OSError as error:
            if self._trouble != error.strerror:
                warn(f"cannot announce the file: {error.strerror}")
            self._trouble = error.strerror


def _started_by_receivers(session: Session) -> Session:
    """Their doubling takes the real round trip, and a source's own takes the configured one."""
    if not follows_receivers(session) or "initial_rate" in session.settings:
        return session
    return session.tuned({"initial_rate": format_rate(round(session.params().first_rate_bps))})


def _report_socket(address: int) -> socket.socket:
    """At the usual port, unless another sender on this machine has it."""
    sock = udp_socket()
    sock.setblocking(False)
    enlarge_buffers(sock)
    try:
        try:
            sock.bind((dotted(address), REPORT_PORT))
        except OSError:
            sock.bind((dotted(address), 0))
    except OSError as error:
        sock.close()
        raise WeircastError(f"cannot send from {dotted(address)}: {error.strerror}") from None
    send_multicast_from(sock, address, ttl=1, loop=True)
    return sock
