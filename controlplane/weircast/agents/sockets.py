"""Carries an agent's packets over ordinary UDP sockets, with the kernel's IGMP."""

import asyncio
import math
import socket
from collections import deque
from collections.abc import Callable, Container
from contextlib import suppress
from functools import partial

from weircast.agents.batches import BatchReader, BatchWriter, prepare_to_read
from weircast.agents.intake import Intake
from weircast.agents.receiver import Receiver, ReceiverTransport
from weircast.agents.source import Source, SourceTransport
from weircast.agents.versions import warn_of_other_version
from weircast.errors import WeircastError
from weircast.packets import wire
from weircast.packets.trains import Decoded, Train, decode_all
from weircast.packets.wire import CONTROL_PORT, DATA_PORT, Control, Feedback
from weircast.runtime.links import leaves_in_frames
from weircast.runtime.napping import NappingReader
from weircast.runtime.realtime import RealClock
from weircast.runtime.sockets import (
    Address,
    backlog,
    dotted,
    enlarge_buffers,
    listen_to_group,
    number_of,
    overflow_drops,
    send_multicast_from,
    set_membership,
    udp_socket,
    waiting_datagrams,
)

TICK_S = 0.0005
"""Packets that are closer together than this, as from 24 Mbit/s, are sent and read in batches."""
_ECT0 = 0b10
_MOST_STRANGERS = 64

SocketFactory = Callable[[], socket.socket]
"""Opens a UDP socket. The testbed's does so inside a host's network namespace."""


def _send_control(sock: socket.socket, packet: Control, destination: tuple[str, int]) -> None:
    # An FCP that is marked, and not dropped, tells of congestion and still brings its stamp.
    tos = _ECT0 if packet.kind is wire.Kind.FCP else 0
    options = [(socket.IPPROTO_IP, socket.IP_TOS, bytes([tos]))]
    # Switches verify these, so the checksum must not be left to an offload that a virtual
    # interface never performs. A corked datagram is always summed in software.
    with suppress(OSError):  # a link that is down loses packets; that is no fault of the agent
        sock.sendmsg([packet.encode()], options, socket.MSG_MORE, destination)
        sock.sendto(b"", destination)


class SourceSocket(SourceTransport):
    """One socket sends everything, and so BCPs and feedback come back to its port."""

    def __init__(
        self,
        source: Source,
        address: int,
        opener: SocketFactory = udp_socket,
        *,
        is_local: bool = False,
        hosts: Container[str] = (),
    ) -> None:
        """`is_local`: no switch knows the session, so it keeps to this machine and its LAN.

        `hosts` has the addresses that are known, at any time, to be receivers and not switches.
        """
        self._source = source
        self._groups = [(dotted(group), DATA_PORT) for group in source.session.groups]
        self._socket = sock = opener()
        try:
            sock.bind((dotted(address), 0))
        except OSError as error:
            sock.close()
            raise WeircastError(f"cannot send from {dotted(address)}: {error.strerror}") from None
        self.port: int = sock.getsockname()[1]
        sock.setblocking(False)
        enlarge_buffers(sock)
        send_multicast_from(sock, address, ttl=1 if is_local else 64, loop=is_local)
        self._is_batch_safe = is_local or leaves_in_frames(sock, address)
        self._writer = BatchWriter(sock, batches=self._is_batch_safe)
        self._hosts = hosts
        self._strangers: set[str] = set()
        self._ecn_capable = False
        asyncio.get_running_loop().add_reader(sock, self._read)

    def send_data(self, group: int, train: Train) -> None:
        ecn_capable = self._source.is_ecn_capable
        if ecn_capable != self._ecn_capable:
            self._ecn_capable = ecn_capable
            self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, _ECT0 if ecn_capable else 0)
        self._writer.send(train.encode(), self._groups[group])

    def send_fcp(self, fcp: Control) -> None:
        _send_control(self._socket, fcp, (self._groups[0][0], CONTROL_PORT))

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._socket)
        self._socket.close()

    def _read(self) -> None:
        for datagram, (host, port) in waiting_datagrams(self._socket):
            try:
                packet = wire.decode(datagram)
                # Switches stop only what comes from the control port, so trust nothing else.
                if isinstance(packet, Control) and port != CONTROL_PORT:
                    raise wire.WireError("a BCP that went around the switches")
            except wire.WireError as error:
                warn_of_other_version(host, error)
                self._source.rejected += 1
            else:
                if isinstance(packet, Control) and not self._is_batch_safe:
                    self._follow_children(host)
                self._source.receive(number_of(host), packet)

    def _follow_children(self, host: str) -> None:
        """A Weircast switch at the far end of a virtual link would take a batch for one packet."""
        if len(self._strangers) < _MOST_STRANGERS:
            self._strangers = {each for each in (host, *self._strangers) if each not in self._hosts}
        self._writer.batches = not self._strangers


class ReceiverSockets(ReceiverTransport):
    """One socket for each joined group, and one for FCPs."""

    def __init__(
        self,
        receiver: Receiver,
        address: int,
        clock: RealClock,
        opener: SocketFactory = udp_socket,
        intake: Intake | None = None,
        nap_s: float = TICK_S,
    ) -> None:
        """Data may wait unread for `nap_s` of the wall's time, but never behind an FCP."""
        self._nap_s = nap_s
        self._batches = BatchReader()
        self._receiver = receiver
        self._intake = intake
        self._address = address
        self._clock = clock
        self._opener = opener
        self._loop = asyncio.get_running_loop()
        self._sources = {dotted(source): source for source in receiver.session.sources}
        self._reply_to: dict[int, tuple[str, int]] = {}
        self._data: dict[int, socket.socket] = {}
        self._readers: dict[int, NappingReader] = {}
        self._unfinished: set[socket.socket] = set()
        self._fcps: deque[tuple[int, Control, bool, float]] = deque()
        """Read, and waiting for the data that came before them."""
        self._closed_drops = self._leavings = 0

    @property
    def overflow_drops(self) -> int:
        return self._closed_drops + sum(map(overflow_drops, self._data.values()))

    def join(self, group: int) -> None:
        self._data[group] = sock = self._open(group, DATA_PORT)
        self._readers[group] = NappingReader(sock, partial(self._read, sock), self._nap_s)
        if group == 0:
            self._fcps.clear()
            self._control = self._open(0, CONTROL_PORT)
            self._loop.add_reader(self._control, partial(self._read, sock))

    def leave(self, group: int) -> None:
        self._closed_drops += overflow_drops(self._data[group])
        self._leavings += 1
        self._readers.pop(group).close()
        self._data.pop(group).close()
        if group == 0:
            self._loop.remove_reader(self._control)
            self._control.close()

    def set_member(self, is_member: bool) -> None:
        """Of the groups that it is in. Leaving and joining again makes the kernel report them."""
        first = self._receiver.session.group
        for group, sock in [*self._data.items(), *([(0, self._control)] if self._data else [])]:
            with suppress(OSError):  # its link has gone
                set_membership(sock, first + group, self._address, is_member)

    def catch_up(self) -> None:
        """Read what waits, so that the receiver's counts are of this moment."""
        for sock in list(self._data.values()):
            self._read(sock)

    def send(self, source: int, packet: Control | Feedback) -> None:
        if isinstance(packet, Control):
            _send_control(self._control, packet, self._reply_to[source])
        elif source in self._reply_to:  # its port is known only from its packets
            with suppress(OSError):
                self._data[0].sendto(packet.encode(), self._reply_to[source])

    def _open(self, group: int, port: int) -> socket.socket:
        sock = self._opener()
        listen_to_group(sock, self._receiver.session.group + group, port, self._address)
        prepare_to_read(sock)
        return sock

    def _read(self, sock: socket.socket) -> bool:
        """Hand over data and FCPs in the order that they came, since an FCP's count is compared."""
        receiver, fcps, clock = self._receiver, self._fcps, self._clock
        origin, began, time_scale = clock.unix_origin(), clock.now(), clock.time_scale
        self._read_fcps(origin)
        leavings = self._leavings
        latest_early = fcps[-1][3] if fcps else -math.inf
        batches, is_drained = self._batches.read(sock)
        for sender, unix_s, marked, datagrams in batches:
            arrived = (unix_s - origin) / time_scale
            if arrived > began:  # and so perhaps after an FCP that came only just now
                began = math.inf
                self._read_fcps(origin)
            while fcps and fcps[0][3] < arrived:
                self._hand_over_fcp()
            source = self._sources.get(sender[0])
            for packet in decode_all(datagrams):
                if source and isinstance(packet, Train):
                    self._reply_to[source] = sender
                    receiver.receive_data(source, packet, marked, arrived)
                else:
                    self._reject(sender, packet)
                if self._leavings != leavings and sock.fileno() < 0:  # the law has left this group
                    return True
        while is_drained and fcps and fcps[0][3] <= latest_early:
            self._hand_over_fcp()
        if (fcps or not is_drained) and sock not in self._unfinished:
            self._unfinished.add(sock)
            self._loop.call_soon(self._read_on, sock)
        return bool(batches)

    def _read_on(self, sock: socket.socket) -> None:
        self._unfinished.remove(sock)
        if sock.fileno() >= 0:
            self._read(sock)

    def _read_fcps(self, origin: float) -> None:
        for sender, unix_s, marked, datagrams in self._batches.read(self._control)[0]:
            source = self._sources.get(sender[0])
            arrived = (unix_s - origin) / self._clock.time_scale
            for packet in decode_all(datagrams):
                if source and type(packet) is Control:
                    self._reply_to[source] = sender
                    self._fcps.append((source, packet, marked, arrived))
                else:
                    self._reject(sender, packet)

    def _hand_over_fcp(self) -> None:
        receiver = self._receiver
        if self._intake and 0 in self._data:
            receiver.intake_bps = self._intake.follow(
                receiver.data_bytes, backlog(self._data[0]), self._clock.now()
            )
        receiver.receive_fcp(*self._fcps.popleft())

    def _reject(self, sender: Address, packet: Decoded) -> None:
        if isinstance(packet, wire.WireError):
            self._receiver.rejected += 1
            warn_of_other_version(sender[0], packet)
        else:
            self._receiver.reject(number_of(sender[0]), packet.session)
