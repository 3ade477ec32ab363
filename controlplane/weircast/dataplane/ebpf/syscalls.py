"""The calls to the kernel's bpf() that BCC does not offer."""

import ctypes
import os
import platform
import struct
from collections.abc import Mapping

_NUMBERS, _GENERIC_NUMBER = {"x86_64": 321, "ppc64le": 361, "s390x": 351}, 280
_MAP_CREATE, _PROG_LOAD, _PROG_TEST_RUN, _OBJ_GET_INFO_BY_FD, _BTF_GET_FD_BY_ID = 0, 5, 10, 15, 19
_SCHED_CLS = 3
_MAP_INFO = struct.Struct("I4x4I16s24x3I")
"""Type; key size, value size, entries and flags; name; BTF, and the key's and value's types."""
_NEW_MAP = struct.Struct("5I8x16s4x3I")
_NEW_PROGRAM = struct.Struct("IIQQ24x16s")
_TEST_RUN = struct.Struct("I4xI4xQ16xI4xQ")
_INSTRUCTION = struct.Struct("BBhi")
_LOAD_64_BITS, _FROM_MAP = 0x18, 1

_libc = ctypes.CDLL(None, use_errno=True)


def _bpf(command: int, attributes: bytes) -> tuple[int, bytes]:
    request = ctypes.create_string_buffer(attributes, 128)
    number = _NUMBERS.get(platform.machine(), _GENERIC_NUMBER)
    result: int = _libc.syscall(number, command, request, len(request))
    if result < 0:
        raise OSError(ctypes.get_errno(), f"bpf: {os.strerror(ctypes.get_errno())}")
    return result, request.raw


def empty_twin(map_fd: int) -> int:
    """A new map of the same shape."""
    info = ctypes.create_string_buffer(_MAP_INFO.size)
    _bpf(_OBJ_GET_INFO_BY_FD, struct.pack("IIQ", map_fd, len(info), ctypes.addressof(info)))
    *shape, btf_id, key_type, value_type = _MAP_INFO.unpack(info.raw)
    # The kernel finds a value's spin lock by its type.
    btf_fd = _bpf(_BTF_GET_FD_BY_ID, struct.pack("I", btf_id))[0] if btf_id else 0
    try:
        return _bpf(_MAP_CREATE, _NEW_MAP.pack(*shape, btf_fd, key_type, value_type))[0]
    finally:
        if btf_id:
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
