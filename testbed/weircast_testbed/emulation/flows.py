"""Cross traffic from the kernel's own TCP and UDP."""

import asyncio
import math
import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from weircast.agents.pacer import Pacer
from weircast.errors import InputError, unknown
from weircast.packets.limits import MAX_FRAME_BYTES
from weircast.packets.wire import FRAME_OVERHEAD_BYTES
from weircast.runtime.clock import Alarm, Clock
from weircast.runtime.sockets import SO_RCVBUFFORCE, SO_SNDBUFFORCE, enlarge_buffers, overflow_drops

SERVICE_INTERVAL_S = 0.05
"""How often buffers are filled and emptied. They are large enough for the kernel not to notice."""

_TCP_PAYLOAD_BYTES = 1448
_TCP_BYTES_RECEIVED = struct.Struct("128xQ")
_ZEROS = bytes(1 << 18)

Opener = Callable[[int], socket.socket]
"""Opens a socket of the given kind on one host."""


def check_congestion_control(name: str) -> None:
    with socket.socket() as probe:
        try:
            probe.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, name.encode())
        except OSError:
            known = Path("/proc/sys/net/ipv4/tcp_available_congestion_control").read_text().split()
            problem = unknown("TCP congestion control", name, known)
            raise InputError(f"{problem}, and this kernel has {', '.join(known)}") from None


class TcpFlow:
    """A bulk transfer, which stops at once and leaves no tail of unsent data."""

    def __init__(
        self, sender: Opener, receiver: Opener, address: str, cc: str, buffer_bytes: int
    ) -> None:
        self._sender, self._listener = sender(socket.SOCK_STREAM), receiver(socket.SOCK_STREAM)
        self._sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, cc.encode())
        self._sender.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self._sender.setsockopt(socket.SOL_SOCKET, SO_SNDBUFFORCE, buffer_bytes)
        self._listener.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 2 * buffer_bytes)
        # Linux holds ACKs back while unread data is above this mark, and reads are far apart.
        self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, buffer_bytes)
        self._listener.bind((address, 0))
        self._listener.listen()
        for sock in (self._sender, self._listener):
            sock.setblocking(False)
        self._receiver: socket.socket | None = None
        self._loop = asyncio.get_running_loop()
        self._running = False
        self.failure: str | None = None
        """Why the connection ended before its time."""

    @property
    def received_bytes(self) -> int:
        if self._receiver is None:
            return 0
        info = self._receiver.getsockopt(
            socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_BYTES_RECEIVED.size
        )
        payload_bytes: int = _TCP_BYTES_RECEIVED.unpack(info)[0]
        return payload_bytes * MAX_FRAME_BYTES // _TCP_PAYLOAD_BYTES

    def start(self) -> None:
        self._running = True
        self._sender.connect_ex(self._listener.getsockname())
        self._loop.add_writer(self._sender, self._on_connected)

    def stop(self) -> None:
        if self._running:
            self._running = False
            self._loop.remove_writer(self._sender)
            self._sender.close()

    def _on_connected(self) -> None:
        self._loop.remove_writer(self._sender)
        self._service()

    def _service(self) -> None:
        if not self._running:
            return
        try:
            while self._sender.send(_ZEROS) == len(_ZEROS):
                pass
        except BlockingIOError:
            pass
        except OSError as error:
            self.failure = error.strerror
            self.stop()
        with suppress(OSError):
            self._receiver = self._receiver or self._listener.accept()[0]
            # MSG_TRUNC discards the data in the kernel.
            while self._receiver.recv(len(_ZEROS), socket.MSG_DONTWAIT | socket.MSG_TRUNC):
                pass
        self._loop.call_later(SERVICE_INTERVAL_S, self._service)


class UdpFlow:
    def __init__(
        self,
        sender: Opener,
        receiver: Opener,
        address: str,
        rate_bps: float,
        packet_bytes: int,
        clock: Clock,
        pacer: Pacer,
    ) -> None:
        self._sender, self._receiver = sender(socket.SOCK_DGRAM), receiver(socket.SOCK_DGRAM)
        for sock in (self._sender, self._receiver):
            sock.setblocking(False)
            enlarge_buffers(sock)
        self._receiver.bind((address, 0))
        self._destination = self._receiver.getsockname()
        self._rate_bps, self._packet_bytes, self._clock, self.pacer = (
            rate_bps,
            packet_bytes,
            clock,
            pacer,
        )
        self._payload = bytes(packet_bytes - FRAME_OVERHEAD_BYTES)
        self._alarm = Alarm(clock, self._send)
        self.received_bytes = 0
        asyncio.get_running_loop().add_reader(self._receiver, self._read)

    @property
    def overflow_drops(self) -> int:
        return overflow_drops(self._receiver)

    def start(self) -> None:
        self.pacer.set_rate(self._rate_bps, self._packet_bytes, self._clock.now())
        self._alarm.set(self.pacer.due)

    def stop(self) -> None:
        self._alarm.set(math.inf)

    def _send(self) -> None:
        now = max(self._clock.now(), self.pacer.due)
        self.pacer.wake(now)
        while self.pacer.due <= now:
            self.pacer.spend(self._packet_bytes)
            with suppress(OSError):
                self._sender.sendto(self._payload, self._destination)
        self._alarm.set(self.pacer.due)

    def _read(self) -> None:
        with suppress(OSError):
            for _ in range(256):
                self._receiver.recv(1)
                self.received_bytes += self._packet_bytes
