"""A map's keys and values by field name, in the layouts that the loaded program has."""

import ctypes
import os
from collections.abc import Mapping
from functools import cache
from typing import Any

from weircast.errors import WeircastError

Fields = int | Mapping[str, "Fields"]
"""A number, or a value for every field of a struct."""


@cache
def _members(layout: Any) -> dict[str, Any]:
    """BCC names the padding that it finds `__pad` and a number."""
    fields = getattr(layout, "_fields_", ())
    return {name: kind for name, kind, *_ in fields if not name.startswith("__pad")}


def _packed(layout: Any, value: Fields) -> Any:
    members = _members(layout)
    if isinstance(value, int) and not members:
        packed = layout(value)
        if packed.value != value:
            raise ValueError(f"{value} does not fit in {ctypes.sizeof(layout)} bytes")
        return packed
    if isinstance(value, int) or value.keys() != members.keys():
        given = "one number" if isinstance(value, int) else ", ".join(value)
        raise ValueError(f"it has {', '.join(members) or 'one number'}, and was given {given}")
    return layout(**{name: _packed(kind, value[name]) for name, kind in members.items()})


class Map:
    def __init__(self, name: str, key_layout: Any, layout: Any, fd: int, library: Any) -> None:
        self.layout = layout
        self._name, self._key_layout, self._fd = name, key_layout, fd
        self._library = library

    def write(self, key: Fields, value: Fields) -> None:
        packed = self._pointer(self._key_layout, key), self._pointer(self.layout, value)
        self._check("write", self._library.bpf_update_elem(self._fd, *packed, 0))

    def clear(self, key: Fields) -> None:
        packed = self._pointer(self._key_layout, key), ctypes.byref(self.layout())
        self._check("write", self._library.bpf_update_elem(self._fd, *packed, 0))

    def delete(self, key: Fields) -> None:
        packed = self._pointer(self._key_layout, key)
        self._check("change", self._library.bpf_delete_elem(self._fd, packed))

    def read(self, key: Fields) -> Any:
        """A ctypes value, with the fields that the C has."""
        value, packed = self.layout(), self._pointer(self._key_layout, key)
        self._check("read", self._library.bpf_lookup_elem(self._fd, packed, ctypes.byref(value)))
        return value

    def _pointer(self, layout: Any, value: Fields) -> Any:
        try:
            return ctypes.byref(_packed(layout, value))
        except ValueError as error:
            raise WeircastError(
                f"the eBPF map {self._name} is not as the controller expects: {error}"
            ) from None

    def _check(self, action: str, failed: int) -> None:
        if failed:
            reason = os.strerror(ctypes.get_errno())
            raise WeircastError(f"cannot {action} the eBPF map {self._name}: {reason}")
