"""Runs a file's sender: its source, the socket that takes reports, and beacons with no config."""

import asyncio
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, closing, suppress
from ipaddress import IPv4Address
from random import Random

from weircast.agents.content import payload_bytes
from weircast.agents.source import Source
from weircast.errors import WeircastError
from weircast.runtime.log import warn
from weircast.runtime.realtime import RealClock
from weircast.runtime.sockets import (
    enlarge_buffers,
    send_multicast_from,
    udp_socket,
    waiting_datagrams,
)
from weircast.session import Session
from weircast.standalone import lan
from weircast.standalone.config import HostConfig
from weircast.standalone.hosts import sending, source_address
from weircast.transfer.carousel import Carousel
from weircast.transfer.demand import Demand
from weircast.transfer.offer import Offer
from weircast.transfer.original import Original
from weircast.transfer.parcels import Parcel
from weircast.transfer.reports import REPORT_PORT
from weircast.transfer.resuming import Bookmark
from weircast.transfer.roll import Member, Roll
from weircast.transfer.sealing import Seal

_DEMAND_INTERVAL_S, _CAROUSEL_INTERVAL_S = 0.015, 0.25
"""The least time between a receiver's reports. A carousel does not wait for them."""


class Delivery:
    """With a config, switches may serve each receiver at its own rate, so it runs a carousel.
    With none, it sends what is asked for, and only beacons while nobody listens."""

    def __init__(
        self, configured: tuple[HostConfig, Session] | None, interface: str | None
    ) -> None:
        if configured:
            self._host, self._session = configured
            self._socket = _report_socket(source_address(*configured))
        else:
            address = lan.address_for(lan.BEACON_GROUP, interface)
            self._socket = _report_socket(address)
            self._host = lan.sender_config(address, self._socket.getsockname()[1])
            self._session = self._host.session()
        self._bookmark: Bookmark | None = None

    def load(self, parcel: Parcel, seal: Seal) -> Original:
        room_bytes = payload_bytes(self._session) - seal.overhead_bytes
        self._original = Original(parcel.file, parcel.name, room_bytes)
        self._status, self._seal = parcel.status, seal
        return self._original

    @asynccontextmanager
    async def running(
        self,
        expected: int,
        on_change: Callable[[Member], None],
        api: str | None,
        metrics: str | None,
    ) -> AsyncIterator[tuple[Source, Offer]]:
        loop, is_local = asyncio.get_running_loop(), self._host.is_local
        self._clock = clock = RealClock()
        roll = Roll(expected, _DEMAND_INTERVAL_S if is_local else _CAROUSEL_INTERVAL_S, on_change)
        async with AsyncExitStack() as stack:
            symbols = Demand(self._original, clock) if is_local else self._carousel()
            stack.enter_context(closing(symbols))
            port = self._socket.getsockname()[1]
            self._offer = offer = Offer(symbols, self._status, roll, self._seal, port, clock)
            self._source = await stack.enter_async_context(
                sending(self._host, self._session, offer, api=api, metrics=metrics)
            )
            loop.add_reader(self._socket, self._read)
            stack.callback(loop.remove_reader, self._socket)
            if is_local:
                self._follow_listeners()
                stack.callback(asyncio.create_task(self._announce()).cancel)
            yield self._source, offer
        if self._bookmark and roll.is_complete:
            self._bookmark.remove()

    def check(self) -> None:
        """Call this now and then. It raises if there is no use in going on."""
        symbols = self._offer.symbols
        if failure := symbols.failure:
            raise WeircastError(failure)
        if self._bookmark and isinstance(symbols, Carousel):
            self._bookmark.move_to(symbols.turn)

    def stragglers(self) -> list[str]:
        return self._offer.roll.stragglers(self._clock.now())

    def close(self) -> None:
        self._socket.close()

    def _carousel(self) -> Carousel:
        address, group = self._socket.getsockname()[0], IPv4Address(self._session.group)
        self._bookmark = Bookmark(f"{self._original.transfer.id:x}-{address}-{group}")
        return Carousel(self._original, Random(), first_turn=self._bookmark.next_turn)

    def _read(self) -> None:
        for datagram, sender in waiting_datagrams(self._socket):
            if receipt := self._offer.hear(datagram, sender[0]):
                with suppress(OSError):
                    self._socket.sendto(receipt, sender)
        if self._host.is_local:
            self._follow_listeners()

    def _follow_listeners(self) -> None:
        source, is_wanted = self._source, self._offer.roll.has_listeners(self._clock.now())
        if is_wanted and not source.running:
            source.start(source.transport)
        elif source.running and not is_wanted:
            source.stop()

    async def _announce(self) -> None:
        trouble = None
        while True:
            try:
                self._socket.sendto(*lan.beacon(self._session, self._offer.poll()))
                trouble = None
            except OSError as error:
                if trouble != (trouble := error.strerror):
                    warn(f"cannot announce the file: {trouble}")
            await asyncio.sleep(lan.BEACON_GAP_S)
            self._follow_listeners()


def _report_socket(address: int) -> socket.socket:
    """At the usual port, unless another sender on this machine has it."""
    sock = udp_socket()
    sock.setblocking(False)
    enlarge_buffers(sock)
    try:
        try:
            sock.bind((str(IPv4Address(address)), REPORT_PORT))
        except OSError:
            sock.bind((str(IPv4Address(address)), 0))
    except OSError as error:
        sock.close()
        raise WeircastError(f"cannot send from {IPv4Address(address)}: {error.strerror}") from None
    send_multicast_from(sock, address, ttl=1, loop=True)
    return sock
