"""The calls to the kernel's bpf() that BCC does not offer."""

import ctypes
import os
import platform
import struct
from collections.abc import Iterable, Mapping
from typing import NamedTuple

_NUMBERS, _GENERIC_NUMBER = {"x86_64": 321, "ppc64le": 361, "s390x": 351}, 280
_MAP_CREATE, _PROG_LOAD, _PROG_TEST_RUN, _OBJ_GET_INFO_BY_FD = 0, 5, 10, 15
_BTF_LOAD, _BTF_GET_FD_BY_ID = 18, 19
_SCHED_CLS = 3
_MAP_INFO = struct.Struct("I4x4I16s24x3I")
_BTF_INFO = struct.Struct("QI4x")
_NEW_MAP = struct.Struct("5I8x16s4x3I")
_NEW_PROGRAM = struct.Struct("IIQQ24x16s")
_TEST_RUN = struct.Struct("I4xI4xQ16xI4xQ")
_INSTRUCTION = struct.Struct("BBhi")
_LOAD_64_BITS, _FROM_MAP = 0x18, 1

_libc = ctypes.CDLL(None, use_errno=True)


class MapShape(NamedTuple):
    kind: int
    key_bytes: int
    value_bytes: int
    entries: int
    flags: int
    name: bytes
    key_type: int
    value_type: int


def _bpf(command: int, attributes: bytes) -> tuple[int, bytes]:
    request = ctypes.create_string_buffer(attributes, 128)
    number = _NUMBERS.get(platform.machine(), _GENERIC_NUMBER)
    result: int = _libc.syscall(number, command, request, len(request))
    if result < 0:
        raise OSError(ctypes.get_errno(), f"bpf: {os.strerror(ctypes.get_errno())}")
    return result, request.raw


def _information(fd: int, request: bytes) -> bytes:
    info = ctypes.create_string_buffer(request, len(request))
    _bpf(_OBJ_GET_INFO_BY_FD, struct.pack("IIQ", fd, len(info), ctypes.addressof(info)))
    return info.raw


def describe_map(fd: int) -> tuple[MapShape, bytes]:
    """With the BTF that its types are in, if any. The kernel finds a value's spin lock by that."""
    *first, btf_id, key_type, value_type = _MAP_INFO.unpack(_information(fd, bytes(_MAP_INFO.size)))
    shape = MapShape._make((*first, key_type, value_type))
    if not btf_id:
        return shape, b""
    btf_fd = _bpf(_BTF_GET_FD_BY_ID, struct.pack("I", btf_id))[0]
    try:
        size = _BTF_INFO.unpack(_information(btf_fd, bytes(_BTF_INFO.size)))[1]
        btf = ctypes.create_string_buffer(size)
        _information(btf_fd, _BTF_INFO.pack(ctypes.addressof(btf), size))
    finally:
        os.close(btf_fd)
    return shape, btf.raw


def create_maps(shapes: Iterable[MapShape], btf: bytes) -> list[int]:
    types = ctypes.create_string_buffer(btf, len(btf))
    btf_fd = _bpf(_BTF_LOAD, struct.pack("Q8xI", ctypes.addressof(types), len(btf)))[0]
    try:
        return [
            _bpf(_MAP_CREATE, _NEW_MAP.pack(*s[:6], btf_fd if s.value_type else 0, *s[6:]))[0]
            for s in shapes
        ]
    finally:
        os.close(btf_fd)


def load_with_maps(name: str, code: bytes, map_fds: Mapping[int, int]) -> int:
    """Load a tc program, with other maps in place of those that its code names."""
    patched = b"".join(
        _INSTRUCTION.pack(op, registers, offset, map_fds[value])
        if (op, registers >> 4) == (_LOAD_64_BITS, _FROM_MAP)
        else _INSTRUCTION.pack(op, registers, offset, value)
        for op, registers, offset, value in _INSTRUCTION.iter_unpack(code)
    )
    buffers = [ctypes.create_string_buffer(each) for each in (patched, b"GPL")]
    count = len(patched) // _INSTRUCTION.size
    attributes = _SCHED_CLS, count, *map(ctypes.addressof, buffers), name.encode()
    return _bpf(_PROG_LOAD, _NEW_PROGRAM.pack(*attributes))[0]


def run_once(program_fd: int, context: bytes) -> int:
    """What a program returns for an empty frame with this struct __sk_buff."""
    frame, held = (
        ctypes.create_string_buffer(64),
        ctypes.create_string_buffer(context, len(context)),
    )
    inputs = len(frame), ctypes.addressof(frame), len(held), ctypes.addressof(held)
    answer = _bpf(_PROG_TEST_RUN, _TEST_RUN.pack(program_fd, *inputs))[1]
    returned: int = struct.unpack_from("4xI", answer)[0]
    return returned
