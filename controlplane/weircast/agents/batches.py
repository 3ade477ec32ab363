"""Many datagrams in one system call, where the kernel can do that. The wire sees no difference."""

import ctypes
import errno
import mmap
import socket
import struct
from contextlib import suppress
from functools import lru_cache

from weircast.runtime.sockets import SO_TIMESTAMPNS, Address

_UDP_SEGMENT = 103
_UDP_GRO = 104
_MOST_SEGMENTS, _MOST_BYTES = 64, 65_507
_CE = 0b11
_TOGETHER_S = 5e-4

_SLOTS = 64
_SLOT_BYTES = 0x1_0000
_NAME_BYTES = 16
_VECTOR = struct.Struct("PN")
_HEADER = struct.Struct("PIPNPNi4xI4x")
_LENGTHS = struct.Struct("=" + "56xI4x" * _SLOTS)
_NOTES = struct.Struct("=2x6s8x 16xqq 12xiI4x 16xB7x")
"""The sender's port and address, the time, and the TOS, before which GRO puts its size."""
_libc = ctypes.CDLL(None)


class BatchWriter:
    def __init__(self, sock: socket.socket, *, batches: bool) -> None:
        self.batches = batches
        self._socket = sock
        self._is_able = True

    def send(self, datagrams: list[bytes], destination: Address) -> None:
        """They must be of one size. A link that is down or full loses them."""
        with suppress(OSError):
            is_batch = self.batches and self._is_able and len(datagrams) > 1
            if not (is_batch and self._send(datagrams, destination)):
                for datagram in datagrams:
                    self._socket.sendto(datagram, destination)

    def _send(self, datagrams: list[bytes], destination: Address) -> bool:
        size = len(datagrams[0])
        step = min(_MOST_SEGMENTS, _MOST_BYTES // size)
        options = [(socket.IPPROTO_UDP, _UDP_SEGMENT, struct.pack("H", size))]
        try:
            for start in range(0, len(datagrams), step):
                batch = b"".join(datagrams[start : start + step])
                self._socket.sendmsg([batch], options, 0, destination)
        except OSError as error:
            # Older kernels need checksum offload for this, and none does it above the MTU.
            if error.errno not in (errno.EIO, errno.EINVAL, errno.EMSGSIZE):
                raise
            self._is_able = False
        return self._is_able


Batch = tuple[Address, float, bool, list[bytes]]
"""Datagrams that left together and came together, after their sender, the time and ECN's mark.

The time is the kernel's Unix time, which keeps this process's own delays out of measurements.
"""


def prepare_to_read(sock: socket.socket) -> None:
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_RECVTOS, 1)
    sock.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
    with suppress(OSError):  # before Linux 5.0
        sock.setsockopt(socket.IPPROTO_UDP, _UDP_GRO, 1)


class BatchReader:
    """Calls `recvmmsg`, which Python lacks. Each slot may hold datagrams that GRO has joined."""

    def __init__(self) -> None:
        self._data = mmap.mmap(-1, _SLOTS * _SLOT_BYTES)
        self._notes = bytearray(_SLOTS * _NOTES.size)
        self._vectors = bytearray()
        data_at, notes_at = _address_of(self._data), _address_of(self._notes)
        for slot in range(_SLOTS):
            self._vectors += _VECTOR.pack(data_at + slot * _SLOT_BYTES, _SLOT_BYTES)
        self._blank = b"".join(
            _HEADER.pack(
                *(name_at := notes_at + slot * _NOTES.size, _NAME_BYTES),
                *(_address_of(self._vectors) + slot * _VECTOR.size, 1),
                *(name_at + _NAME_BYTES, _NOTES.size - _NAME_BYTES, 0, 0),
            )
            for slot in range(_SLOTS)
        )
        self._headers = bytearray(self._blank)
        self._headers_at = ctypes.c_void_p(_address_of(self._headers))

    def read(self, sock: socket.socket) -> tuple[list[Batch], bool]:
        """One turn's worth, and whether that was all."""
        count = _libc.recvmmsg(sock.fileno(), self._headers_at, _SLOTS, socket.MSG_DONTWAIT, None)
        if count <= 0:  # empty, or closed
            return [], True
        used = count * _HEADER.size
        lengths = _LENGTHS.unpack_from(self._headers)
        self._headers[:used] = self._blank[:used]
        batches: list[Batch] = []
        datagrams: list[bytes] = []
        data, sender, until = self._data, ("", 0), 0.0
        last_name, last_tos, last_sent = b"", 0, b""
        for slot in range(count):
            notes = _NOTES.unpack_from(self._notes, slot * _NOTES.size)
            name, seconds, nanoseconds, second_kind, second, third = notes
            length = lengths[slot]
            start, is_joined = slot * _SLOT_BYTES, second_kind == _UDP_GRO
            unix_s, tos = seconds + nanoseconds * 1e-9, third if is_joined else second & 0xFF
            end, size = start + length, second if is_joined else length
            first = data[start : start + size]
            sent = first[8:12]  # a data packet's time of sending
            if name != last_name:
                sender, last_name, until = _sender(name), name, 0.0
            if unix_s > until or tos != last_tos or sent != last_sent:
                last_tos, last_sent, until, datagrams = tos, sent, unix_s + _TOGETHER_S, []
                batches.append((sender, unix_s, tos & _CE == _CE, datagrams))
            datagrams.append(first)
            if is_joined:
                datagrams += [
                    data[at : min(end, at + size)] for at in range(start + size, end, size)
                ]
        return batches, count < _SLOTS


@lru_cache(64)
def _sender(name: bytes) -> Address:
    return socket.inet_ntoa(name[2:]), int.from_bytes(name[:2])


def _address_of(buffer: bytearray | mmap.mmap) -> int:
    return ctypes.addressof(ctypes.c_char.from_buffer(buffer))
