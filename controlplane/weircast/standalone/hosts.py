"""Runs a source or a receiver on this machine's sockets. Use the loop of `realtime.run`."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterator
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
from weircast.session import Session
from weircast.standalone import advice
from weircast.standalone.config import HostConfig
from weircast.standalone.deployment import LoneNode

_PATIENCE_S = 1.5


@asynccontextmanager
async def sending(
    config: HostConfig,
    session: Session,
    content: Content | None = None,
    *,
    api: str | None = None,
    metrics: str | None = None,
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
    )
    check_addresses(api, metrics)
    async with serve(LoneNode(source, clock), api, metrics, {}):
        with closing(SourceSocket(source, address, is_local=config.is_local)) as transport:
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
) -> AsyncIterator[Receiver]:
    """Stay in the session while the block runs."""
    address, clock = config.address or _address_toward(session.sources[0]), RealClock()
    receiver = Receiver(config.name, address, session, clock, Random(), sink=sink)
    check_addresses(api, metrics)
    async with serve(LoneNode(receiver, clock), api, metrics, {}):
        receiver.start(ReceiverSockets(receiver, address, clock, intake=intake))
        try:
            with _advising(address, session, partial(advice.for_receiver, receiver, address)):
                yield receiver
        finally:
            receiver.stop()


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
