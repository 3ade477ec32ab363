"""Cross traffic from the kernel's own TCP and UDP."""

import asyncio
import math
import socket
import struct
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from weircast.agents.pacer import Pacer
from weircast.dataplane.ahead import DSCP_EF
from weircast.errors import InputError, unknown
from weircast.packets.limits import MAX_FRAME_BYTES
from weircast.packets.wire import FRAME_OVERHEAD_BYTES
from weircast.runtime.clock import Alarm, Clock
from weircast.runtime.sockets import (
    SO_RCVBUFFORCE,
    SO_SNDBUFFORCE,
    enlarge_buffers,
    listen_to_group,
    number_of,
    overflow_drops,
)
from weircast_testbed.scenario.model import Flow

SERVICE_INTERVAL_S = 0.05
"""How often buffers are filled and emptied. They are large enough for the kernel not to notice."""

_TCP_PAYLOAD_BYTES = 1448
_TCP_BYTES_RECEIVED = struct.Struct("128xQ")
_STREAM_PORT = 5004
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
    def received_bytes(self) -> list[int]:
        if self._receiver is None:
            return [0]
        info = self._receiver.getsockopt(
            socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_BYTES_RECEIVED.size
        )
        payload_bytes: int = _TCP_BYTES_RECEIVED.unpack(info)[0]
        return [payload_bytes * MAX_FRAME_BYTES // _TCP_PAYLOAD_BYTES]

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
        flow: Flow,
        sender: Opener,
        receivers: Mapping[str, Opener],
        group: int | None,
        clock: Clock,
        pacer: Pacer,
    ) -> None:
        """`receivers` are by address. With no group, there is just one."""
        self._sender = sender(socket.SOCK_DGRAM)
        self._sender.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, DSCP_EF << 2 if flow.dscp else 0)
        self._receivers = [opener(socket.SOCK_DGRAM) for opener in receivers.values()]
        for sock in (self._sender, *self._receivers):
            sock.setblocking(False)
            enlarge_buffers(sock)
        for number, (address, sock) in enumerate(zip(receivers, self._receivers, strict=True)):
            if group:
                listen_to_group(sock, group, _STREAM_PORT, number_of(address))
            else:
                sock.bind((address, 0))
            asyncio.get_running_loop().add_reader(sock, self._read, number)
        self._destination = self._receivers[0].getsockname()
        self._rate_bps, self._packet_bytes = flow.rate or 0.0, flow.packet_bytes
        self._clock, self.pacer = clock, pacer
        self._payload = bytes(flow.packet_bytes - FRAME_OVERHEAD_BYTES)
        self._alarm = Alarm(clock, self._send)
        self.received_bytes = [0] * len(receivers)

    @property
    def overflow_drops(self) -> int:
        return sum(map(overflow_drops, self._receivers))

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

    def _read(self, number: int) -> None:
        with suppress(OSError):
            for _ in range(256):
                self._receivers[number].recv(1)
                self.received_bytes[number] += self._packet_bytes
