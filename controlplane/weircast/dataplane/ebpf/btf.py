"""Offsets of kernel structures' fields, from the running kernel's own BTF."""

import struct
from pathlib import Path

from weircast.errors import UnavailableError

KERNEL_BTF = Path("/sys/kernel/btf/vmlinux")

_STRUCT, _UNION = 4, 5
_ALIASES = (8, 9, 10, 11, 18)
"""typedef, volatile, const, restrict and type tag."""
_FIXED_BYTES = {1: 4, 3: 12, 14: 4, 17: 4}
_BYTES_PER_ITEM = {4: 12, 5: 12, 6: 8, 13: 8, 15: 12, 19: 12}
_RECORD = struct.Struct("III")


class KernelTypes:
    def __init__(self, data: bytes) -> None:
        start, types, types_size, strings, _ = struct.unpack_from("4x5I", data)
        self._data = data
        self._strings = start + strings
        self._records = [0]
        self._structs: dict[str, int] = {}
        position = start + types
        while position < start + types + types_size:
            name, info, _ = _RECORD.unpack_from(data, position)
            kind, items = info >> 24 & 0x1F, info & 0xFFFF
            if kind == _STRUCT and name:
                self._structs.setdefault(self._text(name), len(self._records))
            self._records.append(position)
            position += 12 + _FIXED_BYTES.get(kind, 0) + items * _BYTES_PER_ITEM.get(kind, 0)

    def offset(self, path: str) -> int:
        """In bytes, for a path such as `Qdisc.qstats.backlog`."""
        structure, *fields = path.split(".")
        total, type_id = 0, self._structs.get(structure)
        for field in fields:
            found = self._member(type_id, field) if type_id else None
            if found is None:
                raise UnavailableError(f"this kernel's BTF has no {path}, so queues cannot be read")
            total, type_id = total + found[0], found[1]
        return total

    def _member(self, type_id: int, wanted: str) -> tuple[int, int] | None:
        position = self._records[type_id]
        _, info, target = _RECORD.unpack_from(self._data, position)
        kind = info >> 24 & 0x1F
        if kind in _ALIASES:
            return self._member(target, wanted)
        for index in range(info & 0xFFFF if kind in (_STRUCT, _UNION) else 0):
            name, member_type, bits = _RECORD.unpack_from(self._data, position + 12 * (index + 1))
            offset = (bits & 0xFF_FFFF) // 8
            if name and self._text(name) == wanted:
                return offset, member_type
            if not name and (inner := self._member(member_type, wanted)):
                return offset + inner[0], inner[1]
        return None

    def _text(self, offset: int) -> str:
        start = self._strings + offset
        return self._data[start : self._data.index(0, start)].decode()


def kernel_btf() -> bytes:
    if not KERNEL_BTF.exists():
        raise UnavailableError("eBPF needs a kernel that was built with CONFIG_DEBUG_INFO_BTF")
    return KERNEL_BTF.read_bytes()
