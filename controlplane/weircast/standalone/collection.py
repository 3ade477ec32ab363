"""Runs a file's receiver: finds a sender, listens for as long as it must, and keeps the file."""

import asyncio
import math
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from weircast.agents.content import payload_bytes
from weircast.agents.intake import Intake
from weircast.agents.receiver import Receiver
from weircast.config.units import format_duration, format_size, rounded
from weircast.errors import WeircastError
from weircast.runtime.log import warn
from weircast.runtime.realtime import RealClock
from weircast.session import Session
from weircast.standalone import advice, lan
from weircast.standalone.config import HostConfig
from weircast.standalone.hosts import receiving
from weircast.standalone.reporting import Reporter
from weircast.transfer import disk
from weircast.transfer.collector import Collector
from weircast.transfer.formats import SYMBOL_HEADER, Transfer
from weircast.transfer.keeping import Destination, Kept
from weircast.transfer.receiver import PATIENCE_S
from weircast.transfer.sealing import Seal

_CHECK_S = 0.1
_ADVISED_AFTER_S = 5.0


@dataclass(frozen=True)
class Wishes:
    configured: tuple[HostConfig, Session] | None
    interface: str | None
    destination: Destination
    seal: Seal
    sha256: bytes | None
    idle_s: float | None
    api: str | None
    metrics: str | None


class Collection:
    def __init__(self, wishes: Wishes) -> None:
        self.receiver: Receiver | None = None
        """The latest, since one is made for each stay in a session."""
        self._wishes, self._clock = wishes, RealClock()
        self._changed = asyncio.Event()
        folder = wishes.destination.folder
        self._folder: Path = folder or disk.scratch_folder()
        self.collector = Collector(
            self._folder, wishes.seal, wishes.sha256, warn, self._changed.set
        )
        place = os.path.realpath(folder) if folder else os.urandom(8).hex()
        self.reporter = Reporter(self.collector, place, self._clock)
        self._busy_at = self._clock.now()
        self._looked_for: Transfer | None = None
        self._found: Kept | None = None

    async def collect(self) -> None:
        """Return once the file is checked, or is known to be there already."""
        file = self.collector.file
        while not (self._found or file.trailer):
            if file.has_enough:
                await self._until(lambda: bool(file.trailer) or not file.has_enough)
            elif self._wishes.configured:
                await self._listen(*self._wishes.configured)
            else:
                host = await self._find_sender()
                await self._check()
                if not self._found:
                    self._check_mtu(host.session())
                    await self._listen(host, host.session())

    async def keep(self) -> Kept | None:
        """None if there is no checked file."""
        file, poll = self.collector.file, self.collector.poll
        if self._found or not (file.trailer and poll):
            return self._found
        return await asyncio.to_thread(self._wishes.destination.keep, file.file, file.trailer, poll)

    def close(self) -> None:
        self.collector.file.close()

    def _check_mtu(self, session: Session) -> None:
        if transfer := self.collector.file.transfer:
            sent_bytes = (
                SYMBOL_HEADER.size + transfer.symbol_bytes + self._wishes.seal.overhead_bytes
            )
            if (excess_bytes := sent_bytes - payload_bytes(session)) > 0:
                warn(
                    f"the sender's packets are {excess_bytes} bytes too large for this link: "
                    "give both links the same MTU"
                )

    async def _find_sender(self) -> HostConfig:
        def is_wanted(source: int, payload: bytes) -> bool:
            return self.collector.hear_beacon(source, payload, self._clock.now())

        finding = asyncio.create_task(lan.find_sender(self._wishes.interface, is_wanted))
        finding.add_done_callback(lambda _: self._changed.set())
        try:
            advised_at = self._clock.now() + _ADVISED_AFTER_S
            await self._until(lambda: finding.done() or self._clock.now() > advised_at)
            if not finding.done() and self.receiver is None:
                warn(advice.for_finding(lan.BEACON_GROUP, lan.named_links(self._wishes.interface)))
            await self._until(finding.done)
            return finding.result()
        finally:
            finding.cancel()

    async def _listen(self, host: HostConfig, session: Session) -> None:
        collector, file, clock = self.collector, self.collector.file, self._clock
        api, metrics, joined_at = self._wishes.api, self._wishes.metrics, clock.now()
        intake = None
        if session.scheme.hop and session.scheme.hop.reads_branches:  # others ignore a child's rate
            floor_bps = lan.FIRST_RATE_BPS if host.is_local else session.params().min_rate
            intake = Intake(floor_bps, starts_slow=host.is_local)

        def is_over() -> bool:
            is_silent = clock.now() > max(file.heard_at, joined_at) + PATIENCE_S
            return file.has_enough or bool(self._found) or (host.is_local and is_silent)

        async with receiving(
            host, session, collector, api=api, metrics=metrics, intake=intake
        ) as self.receiver:
            await self._until(is_over)

    async def _until(self, holds: Callable[[], bool]) -> None:
        while not holds():
            await self._check()
            with suppress(TimeoutError):
                async with asyncio.timeout(_CHECK_S):
                    await self._changed.wait()
            self._changed.clear()

    async def _check(self) -> None:
        """Raise if there is no use in going on."""
        collector, file, now = self.collector, self.collector.file, self._clock.now()
        if (poll := collector.poll) and poll.transfer != self._looked_for:
            self._looked_for = poll.transfer
            self._found = await asyncio.to_thread(self._wishes.destination.find, poll)
            now = self._busy_at = self._clock.now()
        if self._found:
            return
        if file.failure:
            raise WeircastError(file.failure)
        if file.too_large_bytes:
            size = format_size(rounded(file.too_large_bytes))
            raise WeircastError(f"the disk of {self._folder} has no room for a file of {size}")
        self._busy_at = now if file.has_enough else max(self._busy_at, file.gained_at)
        idle_s = math.inf if self._wishes.idle_s is None else self._wishes.idle_s
        if now - self._busy_at > idle_s:
            raise WeircastError(f"gave up, since nothing new came for {format_duration(idle_s)}")
