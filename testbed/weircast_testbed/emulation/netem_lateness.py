"""Times a sample of the frames that cross netem links, by the kernel's own timestamps."""

import ctypes
import socket
import struct
from collections.abc import Iterator
from contextlib import suppress

from weircast.runtime.sockets import SO_TIMESTAMPNS, TIMESPEC, enlarge_buffers
from weircast_testbed.emulation.lateness import Lateness

_TOLERANCE_S = 0.004
"""With a quarter of the delay besides, as in delay_line.c."""
_FORGET_AFTER_S = 5
_HEAD_BYTES = 80
_ALL_PROTOCOLS, _SO_ATTACH_FILTER = 3, 26
# Classic BPF. It picks one frame in 32 by its IPv4 checksum, which is the same at both ends.
_ONE_IN_32 = ((0x30, 0, 0, 25), (0x45, 1, 0, 31), (0x06, 0, 0, _HEAD_BYTES), (0x06, 0, 0, 0))


class NetemLateness:
    def __init__(self) -> None:
        self._links: list[tuple[list[socket.socket], float, dict[bytes, float]]] = []
        self._frames = self._late_frames = 0
        self._worst_s = 0.0

    def watch(self, middles: tuple[str, str], delay_s: float) -> None:
        """A frame comes in at one of these interfaces, and goes out through the other's netem."""
        self._links.append(([_tap(each) for each in middles], delay_s, {}))

    def count(self) -> Lateness:
        for taps, delay_s, entered in self._links:
            seen = sorted(each for tap in taps for each in _sightings(tap))
            for when, is_leaving, head in seen:
                if not is_leaving:
                    entered[head] = when
                elif head in entered:
                    self._frames += 1
                    overdue_s = when - entered.pop(head) - delay_s
                    if overdue_s > _TOLERANCE_S + delay_s / 4:
                        self._late_frames += 1
                        self._worst_s = max(self._worst_s, overdue_s)
            lost_before = seen[-1][0] - delay_s - _FORGET_AFTER_S if seen else 0
            for head in [head for head, when in entered.items() if when < lost_before]:
                del entered[head]
        return Lateness(self._frames, self._late_frames, self._worst_s)


def _tap(interface: str) -> socket.socket:
    tap = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 0)
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *each) for each in _ONE_IN_32))
    program = struct.pack("HP", len(_ONE_IN_32), ctypes.addressof(code))
    tap.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, program)
    tap.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
    enlarge_buffers(tap)
    tap.bind((interface, _ALL_PROTOCOLS))
    return tap


def _sightings(tap: socket.socket) -> Iterator[tuple[float, bool, bytes]]:
    with suppress(BlockingIOError):
        while True:
            head, (stamp,), _, address = tap.recvmsg(_HEAD_BYTES, 64)
            seconds, nanoseconds = TIMESPEC.unpack(stamp[2])
            yield seconds + nanoseconds * 1e-9, address[2] == socket.PACKET_OUTGOING, head
