"""Carries an agent's packets over ordinary UDP sockets, with the kernel's IGMP."""

import asyncio
import socket
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from ipaddress import IPv4Address
from typing import TypeVar

from weircast.agents.receiver import Receiver
from weircast.agents.source import Source
from weircast.errors import WeircastError
from weircast.packets import wire
from weircast.packets.wire import CONTROL_PORT, DATA_PORT, Control, Data, Feedback
from weircast.runtime.realtime import RealClock
from weircast.runtime.sockets import (
    SO_TIMESTAMPNS,
    TIMESPEC,
    enlarge_buffers,
    overflow_drops,
    udp_socket,
)

_IP_MULTICAST_ALL = 49
_ECT0, _CE = 0b10, 0b11
_READS_PER_TURN = 256

P = TypeVar("P", Data, Control)

SocketFactory = Callable[[], socket.socket]
"""Opens a UDP socket. The testbed's does so inside a host's network namespace."""


@cache
def _dotted(address: int) -> str:
    return str(IPv4Address(address))


def _number(dotted: str) -> int:
    return int.from_bytes(socket.inet_aton(dotted))


def _send_control(sock: socket.socket, packet: Control, destination: tuple[str, int]) -> None:
    # An FCP that is marked, and not dropped, tells of congestion and still brings its stamp.
    tos = _ECT0 if packet.kind is wire.Kind.FCP else 0
    options = [(socket.IPPROTO_IP, socket.IP_TOS, bytes([tos]))]
    # Switches verify these, so the checksum must not be left to an offload that a virtual
    # interface never performs. A corked datagram is always summed in software.
    with suppress(OSError):  # a link that is down loses packets; that is no fault of the agent
        sock.sendmsg([packet.encode()], options, socket.MSG_MORE, destination)
        sock.sendto(b"", destination)


def _datagrams(sock: socket.socket) -> Iterator[tuple[bytes, tuple[str, int]]]:
    with suppress(OSError):
        for _ in range(_READS_PER_TURN):
            yield sock.recvfrom(2048)


class SourceSocket:
    """One socket sends everything, and so BCPs and feedback come back to its port."""

    def __init__(self, source: Source, address: int, opener: SocketFactory = udp_socket) -> None:
        self._source = source
        self._groups = [(_dotted(group), DATA_PORT) for group in source.session.groups]
        self._socket = sock = opener()
        try:
            sock.bind((_dotted(address), 0))
        except OSError as error:
            sock.close()
            raise WeircastError(f"cannot send from {_dotted(address)}: {error.strerror}") from None
        self.port: int = sock.getsockname()[1]
        sock.setblocking(False)
        enlarge_buffers(sock)
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, address.to_bytes(4))
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 64)
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)
        self._ecn_capable = False
        asyncio.get_running_loop().add_reader(sock, self._read)

    def send_data(self, group: int, packets: Sequence[Data]) -> None:
        sock, destination = self._socket, self._groups[group]
        ecn_capable = self._source.session.params(self._source.name).ecn_capable
        if ecn_capable != self._ecn_capable:
            self._ecn_capable = ecn_capable
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, _ECT0 if ecn_capable else 0)
        with suppress(OSError):
            for packet in packets:
                sock.sendto(packet.encode(), destination)

    def send_fcp(self, fcp: Control) -> None:
        _send_control(self._socket, fcp, (self._groups[0][0], CONTROL_PORT))

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._socket)
        self._socket.close()

    def _read(self) -> None:
        for datagram, (host, port) in _datagrams(self._socket):
            try:
                packet = wire.decode(datagram)
                # Switches stop only what comes from the control port, so trust nothing else.
                if isinstance(packet, Control) and port != CONTROL_PORT:
                    raise wire.WireError("a BCP that went around the switches")
            except wire.WireError:
                self._source.rejected += 1
            else:
                self._source.receive(_number(host), packet)


class ReceiverSockets:
    """One socket for each joined group, and one for FCPs."""

    def __init__(
        self,
        receiver: Receiver,
        address: int,
        clock: RealClock,
        opener: SocketFactory = udp_socket,
    ) -> None:
        self._receiver = receiver
        self._address = address
        self._clock = clock
        self._opener = opener
        self._loop = asyncio.get_running_loop()
        self._sources = {_dotted(source): source for source in receiver.session.sources}
        self._reply_to: dict[int, tuple[str, int]] = {}
        self._data: dict[int, socket.socket] = {}
        self._fcps: deque[tuple[int, Control, bool, float]] = deque()
        """Read, and waiting for the data that came before them."""
        self._closed_drops = 0

    @property
    def overflow_drops(self) -> int:
        return self._closed_drops + sum(map(overflow_drops, self._data.values()))

    def join(self, group: int) -> None:
        self._data[group] = sock = self._open(group, DATA_PORT)
        self._loop.add_reader(sock, partial(self._read, sock))
        if group == 0:
            self._fcps.clear()
            self._control = self._open(0, CONTROL_PORT)
            self._loop.add_reader(self._control, partial(self._read, sock))

    def leave(self, group: int) -> None:
        self._closed_drops += overflow_drops(self._data[group])
        for sock in (self._data.pop(group), *([self._control] if group == 0 else [])):
            self._loop.remove_reader(sock)
            sock.close()

    def send(self, source: int, packet: Control | Feedback) -> None:
        if isinstance(packet, Control):
            _send_control(self._control, packet, self._reply_to[source])
        else:
            with suppress(OSError):
                self._data[0].sendto(packet.encode(), self._reply_to[source])

    def _open(self, group: int, port: int) -> socket.socket:
        group_address = self._receiver.session.group + group
        membership = group_address.to_bytes(4) + self._address.to_bytes(4)
        sock = self._opener()
        try:
            sock.setblocking(False)
            enlarge_buffers(sock)
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            sock.setsockopt(socket.IPPROTO_IP, _IP_MULTICAST_ALL, 0)
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_RECVTOS, 1)
            sock.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
            sock.bind((_dotted(group_address), port))
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        except OSError as error:
            sock.close()
            raise WeircastError(
                f"cannot join {_dotted(group_address)} at {_dotted(self._address)}: "
                f"{error.strerror}"
            ) from None
        return sock

    def _read(self, sock: socket.socket) -> None:
        """Hand over data and FCPs in the order that they came, since an FCP's count is compared."""
        receiver, fcps, turn_ends = self._receiver, self._fcps, self._clock.now()
        fcps += self._arrivals(self._control, Control)
        for count, (source, packet, marked, arrived) in enumerate(self._arrivals(sock, Data), 1):
            if arrived > turn_ends:  # and so perhaps after an FCP that came only just now
                turn_ends = self._clock.now()
                fcps += self._arrivals(self._control, Control)
            while fcps and fcps[0][3] < arrived:
                receiver.receive_fcp(*fcps.popleft())
            receiver.receive_data(source, packet, marked, arrived)
            if count == _READS_PER_TURN and fcps:
                self._loop.call_soon(self._read, sock)
                return
        while fcps:
            receiver.receive_fcp(*fcps.popleft())

    def _arrivals(self, sock: socket.socket, kind: type[P]) -> Iterator[tuple[int, P, bool, float]]:
        """Each packet's source, itself, whether it is marked, and when it came."""
        scale, origin = self._clock.time_scale, self._clock.unix_origin()
        for _ in range(_READS_PER_TURN):
            try:
                datagram, (stamp, tos), _, sender = sock.recvmsg(2048, 64)
                packet, source = wire.decode(datagram), self._sources.get(sender[0])
            except OSError:  # empty, or closed because the law left this group
                return
            except wire.WireError:
                self._receiver.reject(_number(sender[0]), None)
                continue
            if source is None or type(packet) is not kind:
                self._receiver.reject(_number(sender[0]), packet.session)
                continue
            # The kernel's arrival time keeps this process's own delays out of the measurement.
            seconds, nanoseconds = TIMESPEC.unpack(stamp[2])
            self._reply_to[source] = sender
            arrived = (seconds - origin + nanoseconds * 1e-9) / scale
            yield source, packet, tos[2][0] & _CE == _CE, arrived
