"""Keeps a P4Runtime session with bmv2 alive, and sends it what has changed."""

import asyncio
import logging
import time
from collections.abc import Callable

import finsy

from weircast.dataplane.bmv2.compiler import Pipeline
from weircast.dataplane.bmv2.entries import Entries
from weircast.errors import UnavailableError, WeircastError

_CONNECT_TIMEOUT_S = 20
_RETRY_S = 0.2
_PACKET_QUEUE = 10_000
_ELECTION_ID = 1000
"""High, so that shells can connect as backups with any ordinary number."""

_log = logging.getLogger(__name__)


class Connection:
    def __init__(
        self,
        address: str,
        device_id: int,
        pipeline: Pipeline,
        entries: Entries,
        *,
        on_ready: Callable[[], None],
        on_packet: Callable[[finsy.P4PacketIn], None],
    ) -> None:
        """`on_ready` runs after each connection. If it raises, the connection is retried."""
        self._address = address
        self._options = finsy.SwitchOptions(
            p4info=pipeline.p4info,
            p4blob=pipeline.json,
            device_id=device_id,
            initial_election_id=_ELECTION_ID,
        )
        self._entries = entries
        self._on_ready = on_ready
        self._on_packet = on_packet
        self._connected = asyncio.Event()
        self._changed = asyncio.Event()
        self._committed = False
        self._is_idle = False
        self._packets: list[finsy.P4PacketOut] = []
        self._waiting: list[Callable[[], None]] = []
        self._failure: BaseException | None = None
        self._task: asyncio.Task[None] | None = None

    async def open(self) -> None:
        # finsy logs every failed attempt with a traceback; one line from here says enough.
        logging.getLogger("finsy").setLevel(logging.CRITICAL + 1)
        self._task = asyncio.create_task(self._keep_connected())
        try:
            await asyncio.wait_for(self._connected.wait(), _CONNECT_TIMEOUT_S)
        except TimeoutError:
            raise UnavailableError(
                f"cannot drive bmv2 at {self._address}: {self._failure}"
            ) from None

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])

    def commit(self, then: Callable[[], None] | None = None) -> None:
        self._committed = True
        if then and self._is_idle and not self._entries.has_changes:
            then()
            return
        if then and self._connected.is_set():
            self._waiting.append(then)
        self._changed.set()

    async def settled(self) -> None:
        """Wait until the switch holds all that was set."""
        done = asyncio.Event()
        self._waiting.append(done.set)
        self.commit()
        try:
            await asyncio.wait_for(done.wait(), _CONNECT_TIMEOUT_S)
        except TimeoutError:
            raise WeircastError(f"bmv2 at {self._address} failed: {self._failure}") from None

    def send(self, port: int, frame: bytes) -> None:
        if self._connected.is_set():
            self._packets.append(finsy.P4PacketOut(frame, port=port))
            self._changed.set()

    async def _keep_connected(self) -> None:
        warned_at = 0.0
        while True:
            try:
                async with finsy.Switch("bmv2", self._address, self._options) as switch:
                    await self._serve(switch)
            except Exception as error:  # gRPC fails in many ways, and each means: try again
                self._failure = error
            if self._committed and (self._connected.is_set() or time.monotonic() > warned_at + 10):
                warned_at = time.monotonic()
                _log.warning("reconnecting to bmv2 at %s: %s", self._address, self._failure)
            self._connected.clear()
            self._is_idle = False
            await asyncio.sleep(_RETRY_S)

    async def _serve(self, switch: finsy.Switch) -> None:
        if not switch.is_primary:
            raise ConnectionError("another controller is primary")
        self._on_ready()
        lost = switch.ee.event_future(finsy.SwitchEvent.CHANNEL_DOWN)
        tasks = [asyncio.create_task(work(switch)) for work in (self._read, self._write)]
        self._connected.set()
        try:
            done, _ = await asyncio.wait([lost, *tasks], return_when=asyncio.FIRST_COMPLETED)
            for ended in done:
                if not ended.cancelled():  # gRPC cancels a call whose channel closes under it
                    ended.result()
            raise ConnectionError("the stream closed")
        finally:
            for task in tasks:
                task.cancel()

    async def _read(self, switch: finsy.Switch) -> None:
        loop = asyncio.get_running_loop()
        async for packet in switch.read_packets(queue_size=_PACKET_QUEUE):
            # Apart from this task, so that a fault in a law is not taken for a lost connection.
            loop.call_soon(self._on_packet, packet)

    async def _write(self, switch: finsy.Switch) -> None:
        while not self._committed:
            await self._changed.wait()
            self._changed.clear()
        await self._entries.adopt(switch)
        while True:
            self._changed.clear()
            self._is_idle = False
            waiting, self._waiting = self._waiting, []
            packets, self._packets = self._packets, []
            await self._entries.flush(switch)
            await switch.write(packets)
            for then in waiting:
                then()
            self._is_idle = True
            await self._changed.wait()
