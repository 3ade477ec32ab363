"""The packet sockets through which a running bmv2 reads and writes its ports."""

import asyncio
import socket
import struct
from collections.abc import Mapping
from contextlib import suppress

from weircast.dataplane.bmv2 import borrowing
from weircast.dataplane.bmv2 import thrift_client as thrift
from weircast.runtime.links import is_up
from weircast.runtime.sockets import SO_SNDBUFFORCE

_SOL_PACKET, _PACKET_STATISTICS = 263, 6
_SEND_BUFFER_BYTES = 1_000_000_000
_FIRST_MARK = 0x5743_0000
_ALL_PROTOCOLS, _UNUSED_PROTOCOL = 0x0003, 0x88B6
_RETRY_S = 0.5


class CaptureSockets:
    """These are borrowed from bmv2's process, for two things that it cannot do itself.

    A packet that waits in a qdisc still counts against the socket that sent it. With the default
    buffer, one port's queue would block bmv2's only transmit thread after some ninety packets.

    And bmv2 can deadlock when it removes a port while packets come in. So a port's socket stays,
    and is bound to another interface. Its mark tells a later controller which port it is.
    """

    def __init__(self, client: thrift.ThriftClient) -> None:
        self._thrift = client
        self._sockets: dict[int, socket.socket] = {}
        self._lost = 0
        self._retry: asyncio.TimerHandle | None = None

    def connect(self, interfaces: Mapping[int, str]) -> bool:
        """Give bmv2 these ports and no others. Returns whether its process was found."""
        self.close()
        answers = self._thrift.call([thrift.show_ports()])
        if answers is None:
            return True  # this is called again when bmv2 is back
        named = {number: name for number, name, *_ in answers[0]}
        waiting = {n for n in interfaces.keys() - named.keys() if not is_up(interfaces[n])}
        if waiting:  # bmv2 cannot open an interface that is down
            self._retry = asyncio.get_running_loop().call_later(_RETRY_S, self.connect, interfaces)
        missing = interfaces.keys() - named.keys() - waiting
        self._thrift.call([thrift.add_port(interfaces[number], number) for number in missing])
        self._borrow(named | {number: interfaces[number] for number in missing})
        for number, sock in self._sockets.items():
            wanted = interfaces.get(number)
            place = (wanted, _ALL_PROTOCOLS) if wanted else ("lo", _UNUSED_PROTOCOL)
            if sock.getsockname()[:2] != place:
                with suppress(OSError):  # the interface may be gone
                    sock.bind(place)
        return self._sockets.keys() >= interfaces.keys() - waiting

    def lost_packets(self) -> int:
        """How many arrived while bmv2 was too far behind to take them."""
        self._lost += sum(map(_newly_lost, self._sockets.values()))
        return self._lost

    def close(self) -> None:
        if self._retry:
            self._retry.cancel()
        self.lost_packets()
        while self._sockets:
            self._sockets.popitem()[1].close()

    def _borrow(self, named: Mapping[int, str]) -> None:
        numbers = {name: number for number, name in named.items()}
        listeners = borrowing.tcp_sockets(self._thrift.port, listening=True)
        pids = (pid for pid in borrowing.processes() if listeners & {*borrowing.open_files(pid)})
        for sock in (s for pid in pids for s in borrowing.borrow(pid, borrowing.packet_sockets())):
            mark = sock.getsockopt(socket.SOL_SOCKET, socket.SO_MARK)
            number = mark - _FIRST_MARK if mark else numbers.get(sock.getsockname()[0])
            if number is None:
                sock.close()
                continue
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, _FIRST_MARK + number)
            sock.setsockopt(socket.SOL_SOCKET, SO_SNDBUFFORCE, _SEND_BUFFER_BYTES)
            _newly_lost(sock)
            self._sockets[number] = sock


def _newly_lost(sock: socket.socket) -> int:
    """The kernel's count starts again at each reading."""
    lost: int = struct.unpack("II", sock.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))[1]
    return lost
