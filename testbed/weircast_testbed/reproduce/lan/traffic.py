"""Ordinary programs' traffic, each from a thread that ends with its sockets."""

import socket
import struct
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from threading import Thread

from weircast.runtime.sockets import SO_RCVBUFFORCE, Address, enlarge_buffers
from weircast_testbed.reproduce.lan.machines import Machines, address

_SO_TIMESTAMPNS = 35
_TIMESPEC = struct.Struct("qq")
_TCP_FRAME_BYTES, _TCP_PAYLOAD_BYTES = 1514, 1448


def _in_background(work: Callable[[], None]) -> Thread:
    def run() -> None:
        with suppress(OSError):  # its socket has been closed
            work()

    (thread := Thread(target=run, daemon=True)).start()
    return thread


class Stream:
    """Sends datagrams evenly."""

    def __init__(
        self, sock: socket.socket, to: Address, datagrams: Iterable[bytes], per_s: float
    ) -> None:
        self.sent_at: list[float] = []

        def send() -> None:
            began = time.time()
            for number, datagram in enumerate(datagrams):
                time.sleep(max(0.0, began + number / per_s - time.time()))
                self.sent_at.append(time.time())
                sock.sendto(datagram, to)

        enlarge_buffers(sock)
        self.thread = _in_background(send)


class Listener:
    """Its buffer holds a whole run, and the kernel notes when each datagram came."""

    def __init__(self, sock: socket.socket, at: Address) -> None:
        self._socket = sock
        sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        sock.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 27)
        sock.setblocking(False)
        sock.bind(at)

    def arrivals(self) -> list[tuple[float, bytes]]:
        arrivals = []
        with suppress(BlockingIOError):
            while True:
                datagram, ((*_, stamp),), *_ = self._socket.recvmsg(2048, 64)
                seconds, nanoseconds = _TIMESPEC.unpack(stamp)
                arrivals.append((seconds + nanoseconds / 1e9, datagram))
        return arrivals


class Download:
    """One CUBIC connection that always has more to send."""

    def __init__(self, machines: Machines, sender: int, receiver: int) -> None:
        self.frame_bytes = 0.0
        server = machines.open_socket(receiver, socket.SOCK_STREAM)
        server.bind((address(receiver), 0))
        server.listen()
        client = machines.open_socket(sender, socket.SOCK_STREAM)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"cubic")

        def send() -> None:
            client.connect(server.getsockname())
            while True:
                client.sendall(bytes(1 << 16))

        def receive() -> None:
            with server.accept()[0] as connection:
                while data := connection.recv(1 << 16):
                    self.frame_bytes += len(data) * _TCP_FRAME_BYTES / _TCP_PAYLOAD_BYTES

        _in_background(send)
        _in_background(receive)
