"""As much of Thrift's binary protocol as bmv2's calls need.

Every control round makes several calls, and Thrift's own library is several times slower.
"""

import struct
from collections.abc import Callable
from typing import Any, Final

_STOP: Final = 0
I32: Final = 8
I64: Final = 10
STRING: Final = 11
STRUCT: Final = 12
_MAP: Final = 13
_LIST: Final = 15
_CALL: Final = 0x8001_0001
_REPLY: Final = 0x8001_0002
_NUMBERS: Final = {
    kind: struct.Struct(f"!{code}") for kind, code in {2: "?", 6: "h", I32: "i", I64: "q"}.items()
}

Fields = tuple[tuple[int, Any], ...]
"""The type and value of each, from field 1 on."""


class ThriftError(Exception):
    pass


def encode_call(method: str, arguments: Fields) -> bytes:
    return (
        struct.pack("!I", _CALL) + _encode(STRING, method) + bytes(4) + _encode(STRUCT, arguments)
    )


def _encode(kind: int, value: Any) -> bytes:
    if kind == STRING:
        text: bytes = value.encode()
        return _encode(I32, len(text)) + text
    if kind == STRUCT:
        fields = [
            struct.pack("!Bh", its_kind, number) + _encode(its_kind, its_value)
            for number, (its_kind, its_value) in enumerate(value, 1)
        ]
        return b"".join(fields) + bytes([_STOP])
    return _NUMBERS[kind].pack(value)


class Replies:
    def __init__(self, receive: Callable[[], bytes]) -> None:
        self._receive = receive
        self._data = b""
        self._position = 0

    def take(self) -> Any:
        """The next one's result. A struct is a list of its fields."""
        kind, method = int.from_bytes(self._bytes(4)), self._value(STRING)
        self._bytes(4)  # its sequence number
        result = None
        while (field_kind := self._bytes(1)[0]) != _STOP:
            if kind != _REPLY or self._bytes(2) != b"\0\0":  # any other field is an exception
                raise ThriftError(f"bmv2 refused {method}")
            result = self._value(field_kind)
        return result

    def _value(self, kind: int) -> Any:
        if number := _NUMBERS.get(kind):
            return number.unpack(self._bytes(number.size))[0]
        if kind == STRING:
            return self._bytes(self._value(I32)).decode(errors="replace")
        if kind == STRUCT:
            fields = []
            while (field_kind := self._bytes(1)[0]) != _STOP:
                self._bytes(2)
                fields.append(self._value(field_kind))
            return fields
        if kind == _LIST:
            item_kind = self._bytes(1)[0]
            return [self._value(item_kind) for _ in range(self._value(I32))]
        if kind == _MAP:
            kinds = self._bytes(2)
            return [[self._value(each) for each in kinds] for _ in range(self._value(I32))]
        raise ThriftError(f"bmv2 answered with a value of unknown type {kind}")

    def _bytes(self, count: int) -> bytes:
        while self._position + count > len(self._data):
            if not (more := self._receive()):
                raise ThriftError("bmv2 closed the connection")
            self._data, self._position = self._data[self._position :] + more, 0
        self._position += count
        return self._data[self._position - count : self._position]
