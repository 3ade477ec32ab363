"""Classic BPF, in which small filters need no compiler and no loading."""

import ctypes
import socket
import struct

_INSTRUCTION = struct.Struct("HBBI")
LOAD_WORD, LOAD_HALF, LOAD_HALF_AT_X, SET_X = 0x20, 0x28, 0x48, 0x01
AND, IF_EQUAL, IF_ANY_BIT, RETURN = 0x54, 0x15, 0x45, 0x06
MARK = 0xFFFF_F014
"""The offset at which a packet's mark is loaded."""
MATCH = 0xFFFF_FFFF
_SO_ATTACH_FILTER = 26


def step(code: int, value: int, skip_if_so: int = 0, skip_if_not: int = 0) -> bytes:
    return _INSTRUCTION.pack(code, skip_if_so, skip_if_not, value)


def if_mark(test: int, value: int) -> bytes:
    """A whole filter, which matches by a packet's mark alone."""
    return step(LOAD_WORD, MARK) + step(test, value, 0, 1) + step(RETURN, MATCH) + step(RETURN, 0)


def attach(sock: socket.socket, code: bytes) -> None:
    """The socket then takes only what the filter matches."""
    steps = ctypes.create_string_buffer(code, len(code))
    program = struct.pack("HP", len(code) // _INSTRUCTION.size, ctypes.addressof(steps))
    sock.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, program)
