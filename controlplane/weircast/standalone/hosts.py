"""Runs a source or a receiver on this machine's sockets. Use the loop of `realtime.run`."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Container, Iterator
from contextlib import asynccontextmanager, closing, contextmanager, suppress
from functools import partial
from ipaddress import IPv4Address
from random import Random

from weircast.agents.content import Content, Sink
from weircast.agents.intake import Intake
from weircast.agents.receiver import Receiver
from weircast.agents.sockets import TICK_S, ReceiverSockets, SourceSocket
from weircast.agents.source import Source
from weircast.api.serving import check_addresses, serve
from weircast.errors import InputError, WeircastError
from weircast.runtime.log import warn
from weircast.runtime.realtime import RealClock
from weircast.runtime.sockets import address_toward, multicast_mtu, udp_socket
from weircast.schemes.base import Queueing
from weircast.schemes.hop import HopParams
from weircast.session import Session
from weircast.standalone import advice
from weircast.standalone.config import HostConfig
from weircast.standalone.deployment import LoneNode

_PATIENCE_S = 1.5
_RENEWAL_S, _AWAY_S = 2.0, 0.02


@asynccontextmanager
async def sending(
    config: HostConfig,
    session: Session,
    content: Content | None = None,
    *,
    api: str | None = None,
    metrics: str | None = None,
    hosts: Container[str] = (),
    on_request: Callable[[int, bytes], None] | None = None,
) -> AsyncIterator[Source]:
    """Send while the block runs. With no content, the packets hold zeros."""
    address, clock = source_address(config, session), RealClock()
    source = Source(
        config.name,
        address,
        session,
        clock,
        Random(),
        link_bps=config.link_bps,
        content=content,
        tick_s=TICK_S,
        on_request=on_request,
    )
    check_addresses(api, metrics)
    async with serve(LoneNode(source, clock), api, metrics, {}):
        transport = SourceSocket(source, address, is_local=config.is_local, hosts=hosts)
        with closing(transport):
            source.start(transport)
            try:
                with _advising(
                    address, session, partial(advice.for_source, source, transport.port)
                ):
                    yield source
            finally:
                source.stop()


@asynccontextmanager
async def receiving(
    config: HostConfig,
    session: Session,
    sink: Sink | None = None,
    *,
    api: str | None = None,
    metrics: str | None = None,
    intake: Intake | None = None,
    excused_loss: float = 0.0,
) -> AsyncIterator[Receiver]:
    """Stay in the session while the block runs. After a silence, join it again."""
    address, clock = config.address or _address_toward(session.sources[0]), RealClock()
    receiver = Receiver(
        config.name, address, session, clock, Random(), sink=sink, excused_loss=excused_loss
    )
    check_addresses(api, metrics)
    async with serve(LoneNode(receiver, clock), api, metrics, {}):
        receiver.start(sockets := ReceiverSockets(receiver, address, clock, intake=intake))
        try:
            with (
                _advising(address, session, partial(advice.for_receiver, receiver, address)),
                renewing(sockets.set_member, lambda: receiver.received_bytes),
            ):
                yield receiver
        finally:
            receiver.stop()


@contextmanager
def renewing(set_member: Callable[[bool], None], heard: Callable[[], int]) -> Iterator[None]:
    """A snooping switch that nobody queries forgets a member, so one that hears nothing rejoins.

    The kernel reports only a group's first socket, so all on a machine leave at the same moment.
    """

    async def renew() -> None:
        while True:
            before = heard()
            await asyncio.sleep(_RENEWAL_S - time.time() % _RENEWAL_S)
            if heard() == before and time.monotonic() > began + _RENEWAL_S / 2:
                set_member(False)
                await asyncio.sleep(_AWAY_S)
                set_member(True)

    began, task = time.monotonic(), asyncio.create_task(renew())
    try:
        yield
    finally:
        task.cancel()


@contextmanager
def _advising(address: int, session: Session, trouble: Callable[[], str]) -> Iterator[None]:
    """Warns of a trouble once, when two looks in a row have found it."""

    async def watch() -> None:
        before = said = ""
        while True:
            await asyncio.sleep(_PATIENCE_S)
            now = trouble()
            if now == before != said:
                said = now
                if now:
                    warn(now)
            before = now

    with suppress(OSError):  # the link is down
        mtu = multicast_mtu(address, str(IPv4Address(session.group)))
        for text in advice.too_large(f"the link of {IPv4Address(address)}", mtu, [session]):
            warn(text)
    watching = asyncio.create_task(watch())
    try:
        yield
    finally:
        watching.cancel()


def follows_receivers(session: Session) -> bool:
    """Whether its source simply sends what they ask for, so that they can start it slowly."""
    hop = session.scheme.hop
    is_metered = session.scheme.queueing is Queueing.METERED
    return (
        bool(hop and hop.reads_branches) and is_metered and isinstance(session.params(), HopParams)
    )


def source_address(config: HostConfig, session: Session) -> int:
    candidates = [config.address] if config.address else filter(_is_local, session.sources)
    for address in candidates:
        if address in session.sources:
            return address
    who = IPv4Address(config.address) if config.address else "this machine"
    sources = ", ".join(str(IPv4Address(source)) for source in session.sources)
    raise InputError(f"{who} is not among the sources of {session.name!r}: {sources}")


def _is_local(address: int) -> bool:
    with udp_socket() as probe:
        try:
            probe.bind((str(IPv4Address(address)), 0))
        except OSError:
            return False
    return True


def _address_toward(source: int) -> int:
    try:
        return address_toward(source)
    except OSError as error:
        raise WeircastError(
            f"cannot reach the source {IPv4Address(source)}: {error.strerror}"
        ) from None
