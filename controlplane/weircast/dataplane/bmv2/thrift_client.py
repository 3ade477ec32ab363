"""The few Thrift calls for what P4Runtime cannot reach on bmv2: queues, registers and its clock."""

import socket
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import lru_cache, partial
from typing import Any, NamedTuple

from weircast.dataplane.bmv2.thrift_wire import (
    I32,
    I64,
    STRING,
    STRUCT,
    Fields,
    Replies,
    ThriftError,
    encode_call,
)

MARK = 0x5743_FFFF
"""Only root can mark a socket, and a confined bmv2 hears no other."""
_TIMEOUT_S = 2
_CONTEXT = (I32, 0)
_CALLS_PER_FLUSH = 200
_encoded = lru_cache(4096)(encode_call)


class Call(NamedTuple):
    method: str
    arguments: Fields


def set_queue_rate(port: int, priority: int, packets_per_s: int) -> Call:
    arguments = (I32, port), (I32, priority), (I64, packets_per_s)
    return Call("simple_switch:set_egress_priority_queue_rate", arguments)


def set_queue_depth(port: int, priority: int, packets: int) -> Call:
    arguments = (I32, port), (I32, priority), (I32, packets)
    return Call("simple_switch:set_egress_priority_queue_depth", arguments)


def read_clock_us() -> Call:
    return Call("simple_switch:get_time_elapsed_us", ())


def read_register(name: str, index: int) -> Call:
    return Call("standard:bm_register_read", (_CONTEXT, (STRING, name), (I32, index)))


def read_counter(name: str, index: int) -> Call:
    """The result is bytes, then packets."""
    return Call("standard:bm_counter_read", (_CONTEXT, (STRING, name), (I32, index)))


def clear_counter(name: str, index: int) -> Call:
    zero = (STRUCT, ((I64, 0), (I64, 0)))
    arguments = _CONTEXT, (STRING, name), (I32, index), zero
    return Call("standard:bm_counter_write", arguments)


def show_ports() -> Call:
    """Each in the result starts with its number and its interface."""
    return Call("standard:bm_dev_mgr_show_ports", ())


def add_port(interface: str, number: int) -> Call:
    return Call("standard:bm_dev_mgr_add_port", ((STRING, interface), (I32, number)))


def read_whole_register(name: str) -> Call:
    return Call("standard:bm_register_read_all", (_CONTEXT, (STRING, name)))


def write_register(name: str, index: int, value: int) -> Call:
    arguments = _CONTEXT, (STRING, name), (I32, index), (I64, value)
    return Call("standard:bm_register_write", arguments)


class ThriftClient:
    def __init__(self, port: int, on_lost: Callable[[str], None] = lambda reason: None) -> None:
        """`on_lost` is told why, when a call fails and so closes the connection."""
        self.port = port
        self._on_lost = on_lost
        self._socket: socket.socket | None = None

    def connect(self) -> None:
        """Raises OSError if bmv2 is not listening."""
        self.close()
        with ExitStack() as unless_connected:
            sock = unless_connected.enter_context(socket.socket())
            sock.settimeout(_TIMEOUT_S)
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, MARK)
            sock.connect(("127.0.0.1", self.port))
            unless_connected.pop_all()
        self._socket = sock
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._replies = Replies(partial(self._socket.recv, 65_536))

    @property
    def is_connected(self) -> bool:
        return self._socket is not None

    def close(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None

    def call(self, calls: Sequence[Call]) -> list[Any] | None:
        """Send the calls together, and return their results; None while bmv2 is away."""
        if self._socket is None:
            return None
        results: list[Any] = []
        try:
            for start in range(0, len(calls), _CALLS_PER_FLUSH):
                batch = calls[start : start + _CALLS_PER_FLUSH]
                self._socket.sendall(b"".join([_encoded(*each) for each in batch]))
                results += [self._replies.take() for _ in batch]
        except (ThriftError, OSError) as error:
            self.close()
            self._on_lost(f"Thrift: {error}")
            return None
        return results
