"""A simulated host's UDP port, for unicast datagrams."""

from collections.abc import Callable

from mypy_extensions import i64

from weircast.packets.wire import FRAME_OVERHEAD_BYTES
from weircast.runtime.sockets import Address, dotted, number_of
from weircast_testbed.simulation.frames import Endpoint, Frame
from weircast_testbed.simulation.host import SimulatedHost

Listeners = dict[Address, Callable[[bytes, Address], None]]


class _Datagram(Endpoint):
    def __init__(self, listeners: Listeners, to: Address, content: bytes, sender: Address) -> None:
        self._listeners, self._to, self._content, self._sender = listeners, to, content, sender

    def arrive(self, frame: Frame, host: i64) -> None:
        self._listeners[self._to](self._content, self._sender)


class SimulatedUdpPort:
    def __init__(
        self, host: SimulatedHost, hear: Callable[[bytes, Address], None], listeners: Listeners
    ) -> None:
        """`listeners` are the whole network's."""
        self.number = 1 + len(listeners)
        self._host, self._listeners = host, listeners
        self._address = dotted(host.address), self.number
        listeners[self._address] = hear

    def send(self, address: Address, datagram: bytes) -> None:
        payload = _Datagram(self._listeners, address, datagram, self._address)
        size = FRAME_OVERHEAD_BYTES + len(datagram)
        self._host.send(Frame(self._host.address, number_of(address[0]), size, payload))

    def close(self) -> None:
        return
