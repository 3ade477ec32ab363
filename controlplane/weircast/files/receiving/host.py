"""Runs a file's receiver on this machine's sockets, and keeps it in its sender's session."""

import asyncio
import math
from collections.abc import Callable
from contextlib import AsyncExitStack, ExitStack, closing, suppress
from typing import NamedTuple

from weircast.agents.intake import Intake
from weircast.agents.receiver import Receiver
from weircast.config.units import format_duration
from weircast.errors import InputError, WeircastError
from weircast.files.discovery import FIRST_RATE_BPS, Announced, BeaconListener
from weircast.files.receiving.peer import SILENT_S
from weircast.files.receiving.protocol import FileReceiver
from weircast.files.receiving.reporting import ReportSockets
from weircast.files.receiving.sink import FileSink
from weircast.files.worker import ThreadWorker, Worker
from weircast.runtime.log import warn
from weircast.runtime.realtime import RealClock
from weircast.runtime.sockets import Address
from weircast.session import Session
from weircast.standalone.config import HostConfig
from weircast.standalone.hosts import follows_receivers, receiving, renewing

_CHECK_S, _RESCAN_S = 0.1, 0.5
_ADVISED_AFTER_S = 5.0
_STOPPING_S = 10.0
"""A disk or a pipe that holds a stop up for longer is left to itself."""


class Totals(NamedTuple):
    received_bytes: int = 0
    packets: int = 0
    lost: int = 0
    breaks: int = 0

    def plus(self, receiver: Receiver | None) -> "Totals":
        return Totals._make(
            count + getattr(receiver, name, 0) for name, count in self._asdict().items()
        )


class ReceivingHost:
    def __init__(
        self,
        make_receiver: Callable[[Worker], FileReceiver],
        configured: tuple[HostConfig, Session] | None,
        interface: str | None,
        api: str | None,
        metrics: str | None,
    ) -> None:
        self.stop_reason = ""
        self._configured, self._api, self._metrics = configured, api, metrics
        self._clock, self._changed = RealClock(), asyncio.Event()
        self._worker = ThreadWorker(lambda: self._sink.follow())
        self.receiver = make_receiver(self._worker)
        self._reports = ReportSockets(lambda *answer: self._sink.hear(*answer), self._on_refusal)
        self._sink = FileSink(self.receiver, self._clock, self._reports.send, self._on_wake)
        self._beacons = BeaconListener(interface, self._hear_beacon)
        self._announced: dict[Address, tuple[Announced, float]] = {}
        self._beacons_heard = 0
        self._stay = AsyncExitStack()
        self._staying: Announced | bool = False
        self._agent: Receiver | None = None
        self._earlier = Totals()
        self._stopped_at = math.inf

    @property
    def totals(self) -> Totals:
        """Of all its stays in sessions."""
        return self._earlier.plus(self._agent)

    def stop(self, reason: str) -> None:
        if not self.stop_reason:
            self.stop_reason, self._stopped_at = reason, self._clock.now()
            self.receiver.stop(reason)
            self._sink.follow()
            self._changed.set()

    async def run(self, idle_s: float | None) -> None:
        """Return once the delivery has ended, and its senders know."""
        receiver, clock = self.receiver, self._clock
        began = scanned_at = clock.now()
        advised_at = math.inf if self._configured else began + _ADVISED_AFTER_S
        with ExitStack() as stack:
            for each in (self._worker, self._reports, self._beacons):
                stack.enter_context(closing(each))
            stack.enter_context(renewing(self._beacons.set_member, lambda: self._beacons_heard))
            async with self._stay:
                while (
                    not receiver.is_over and (now := clock.now()) < self._stopped_at + _STOPPING_S
                ):
                    if now >= scanned_at and not self._configured:
                        scanned_at = now + _RESCAN_S
                        self._beacons.follow_links()
                    if now > advised_at and not receiver.download:
                        advised_at = math.inf
                        warn(self._beacons.advice())
                    if idle_s is not None and receiver.idle_s(began, now) > idle_s:
                        self.stop(f"gave up, since nothing new came for {format_duration(idle_s)}")
                    self._changed.clear()
                    await self._follow_session()
                    with suppress(TimeoutError):
                        async with asyncio.timeout(_CHECK_S):
                            await self._changed.wait()

    def _wanted(self) -> Announced | bool:
        """The session to be in. True is the config's."""
        download, now = self.receiver.download, self._clock.now()
        if self._configured:
            return not download or download.state.is_listening
        peers = self.receiver.listens_to(now)
        live = [peer for peer in peers if now - peer.heard_at < SILENT_S] or peers[:1]
        choices = [self._announced[p.address][0] for p in live if p.address in self._announced]
        return self._staying if self._staying in choices else next(iter(choices), False)

    async def _follow_session(self) -> None:
        if (wanted := self._wanted()) == self._staying:
            return
        await self._stay.aclose()
        self._earlier, self._agent, self._staying = self.totals, None, False
        try:
            if isinstance(wanted, Announced):
                await self._join(host := wanted.config(), host.session())
            elif wanted and self._configured:
                await self._join(*self._configured)
            self._staying = wanted
        except (WeircastError, OSError) as error:
            if self._configured or isinstance(error, InputError):  # or else its link has just gone
                raise

    async def _join(self, host: HostConfig, session: Session) -> None:
        intake, params = None, session.params()
        if session.scheme.hop and session.scheme.hop.reads_branches:  # others ignore a child's rate
            starts_slow = host.is_local or (
                follows_receivers(session) and params.first_rate_bps < math.inf
            )
            floor_bps = (
                min(FIRST_RATE_BPS, params.first_rate_bps) if starts_slow else params.min_rate
            )
            intake = Intake(floor_bps, starts_slow=starts_slow)
        api, metrics = self._api, self._metrics
        stay = receiving(host, session, self._sink, api=api, metrics=metrics, intake=intake)
        self._agent = await self._stay.enter_async_context(stay)

    def _hear_beacon(self, announced: Announced, payload: bytes) -> None:
        """One that comes by two links is taken by the first, for as long as it does."""
        now = self._clock.now()
        self._beacons_heard += 1
        if peer := self._sink.hear(announced.source, payload):
            known = {each.address for each in self.receiver.peers.values()}
            self._announced = {key: each for key, each in self._announced.items() if key in known}
            before, heard_at = self._announced.get(peer.address, (announced, now))
            if before == announced or now - heard_at > SILENT_S / 3:
                self._announced[peer.address] = announced, now

    def _on_refusal(self, address: Address) -> None:
        self.receiver.hear_refusal(address)
        self._sink.follow()

    def _on_wake(self) -> None:
        if self.receiver.is_over or self._wanted() != self._staying:
            self._changed.set()
