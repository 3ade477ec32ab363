"""Keeps a P4Runtime session with bmv2 alive, and sends it what has changed."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

import finsy

from weircast.dataplane.bmv2.compiler import Pipeline
from weircast.dataplane.bmv2.entries import Entries
from weircast.dataplane.bmv2.queues import UNSHAPED
from weircast.errors import UnavailableError, WeircastError

_CONNECT_TIMEOUT_S = 20
_RETRY_S = 0.2
_PACKET_QUEUE = 10_000
_ELECTION_ID = 1000
"""High, so that shells can connect as backups with any ordinary number."""


class Connection:
    def __init__(
        self,
        address: str,
        device_id: int,
        pipeline: Pipeline,
        entries: Entries,
        *,
        on_ready: Callable[[finsy.Switch], Awaitable[None]],
        on_trouble: Callable[[str], None],
        on_packet: Callable[[finsy.P4PacketIn], None],
    ) -> None:
        """`on_ready` runs after each connection. If it raises, the connection is retried.

        Once the first has been made, `on_trouble` hears of each loss and each recovery.
        """
        self._address = address
        self._options = finsy.SwitchOptions(
            p4info=pipeline.p4info,
            p4blob=pipeline.json,
            device_id=device_id,
            initial_election_id=_ELECTION_ID,
        )
        self._entries = entries
        self._on_ready = on_ready
        self._on_trouble = on_trouble
        self._on_packet = on_packet
        self._opened = False
        self._broken: asyncio.Future[None] | None = None
        self._connected = asyncio.Event()
        self._changed = asyncio.Event()
        self._committed = False
        self._is_idle = False
        self._packets: list[finsy.P4PacketOut] = []
        self._waiting: list[Callable[[], None]] = []
        self._failure: BaseException | None = None
        self._task: asyncio.Task[None] | None = None

    @property
    def is_connected(self) -> bool:
        return self._connected.is_set()

    async def open(self) -> None:
        # finsy logs every failed attempt with a traceback; one line from here says enough.
        logging.getLogger("finsy").setLevel(logging.CRITICAL + 1)
        self._task = asyncio.create_task(self._keep_connected())
        connected = asyncio.create_task(self._connected.wait())
        await asyncio.wait(
            [connected, self._task], timeout=_CONNECT_TIMEOUT_S, return_when=asyncio.FIRST_COMPLETED
        )
        connected.cancel()
        if self._task.done():
            self._task.result()
        if not self._opened:
            reason = self._failure or f"no answer in {_CONNECT_TIMEOUT_S} s"
            raise WeircastError(f"cannot drive bmv2 at {self._address}: {reason}")

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])

    def start_again(self, reason: str) -> None:
        """Drop the connection, and fill the switch anew through the next."""
        if self._broken and not self._broken.done():
            self._broken.set_exception(ConnectionError(reason))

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
            self._packets.append(finsy.P4PacketOut(frame, port=port, queue=UNSHAPED))
            self._changed.set()

    async def _keep_connected(self) -> None:
        while True:
            before = self._failure
            try:
                async with finsy.Switch("bmv2", self._address, self._options) as switch:
                    await self._serve(switch)
            except Exception as error:  # gRPC fails in many ways, and each means: try again
                self._failure = error
            is_unfit = isinstance(self._failure, UnavailableError)
            if self._failure and is_unfit and not self._opened:
                raise self._failure
            if self._connected.is_set():
                self._on_trouble(f"lost its connection to bmv2, and is retrying: {self._failure}")
            elif is_unfit and str(before) != str(self._failure):
                self._on_trouble(f"cannot go on until bmv2 is replaced: {self._failure}")
            self._connected.clear()
            self._is_idle = False
            await asyncio.sleep(_RETRY_S)

    async def _serve(self, switch: finsy.Switch) -> None:
        if not switch.is_primary:
            raise ConnectionError("another controller is primary")
        await self._on_ready(switch)
        if self._opened:
            self._on_trouble("has reconnected to bmv2, and writes its settings again")
        self._opened = True
        self._broken = asyncio.get_running_loop().create_future()
        ends = self._broken, switch.ee.event_future(finsy.SwitchEvent.CHANNEL_DOWN)
        tasks = [asyncio.create_task(work(switch)) for work in (self._read, self._write)]
        self._connected.set()
        try:
            done, _ = await asyncio.wait([*ends, *tasks], return_when=asyncio.FIRST_COMPLETED)
            for ended in done:
                if not ended.cancelled():  # gRPC cancels a call whose channel closes under it
                    ended.result()
            raise ConnectionError("the stream closed")
        finally:
            for task in (*tasks, self._broken):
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
            waiting = self._waiting.copy()  # they stay till done, in case the connection breaks
            packets, self._packets = self._packets, []
            await self._entries.flush(switch)
            await switch.write(packets)
            del self._waiting[: len(waiting)]
            for then in waiting:
                then()
            self._is_idle = True
            await self._changed.wait()
