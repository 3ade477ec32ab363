"""The few Thrift calls for what P4Runtime cannot reach on bmv2: queues, registers and its clock."""

import socket
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from thrift.protocol.TBinaryProtocol import TBinaryProtocol
from thrift.Thrift import TException, TMessageType, TType
from thrift.transport.TSocket import TSocket
from thrift.transport.TTransport import TBufferedTransport

_TIMEOUT_MS = 2000
_CONTEXT = (TType.I32, 0)
_CALLS_PER_FLUSH = 200


class Call(NamedTuple):
    method: str
    arguments: Sequence[tuple[int, Any]]


def set_queue_rate(port: int, priority: int, packets_per_s: int) -> Call:
    arguments = (TType.I32, port), (TType.I32, priority), (TType.I64, packets_per_s)
    return Call("simple_switch:set_egress_priority_queue_rate", arguments)


def set_queue_depth(port: int, priority: int, packets: int) -> Call:
    arguments = (TType.I32, port), (TType.I32, priority), (TType.I32, packets)
    return Call("simple_switch:set_egress_priority_queue_depth", arguments)


def read_clock_us() -> Call:
    return Call("simple_switch:get_time_elapsed_us", ())


def read_register(name: str, index: int) -> Call:
    return Call("standard:bm_register_read", (_CONTEXT, (TType.STRING, name), (TType.I32, index)))


def read_counter(name: str, index: int) -> Call:
    """The result is bytes, then packets."""
    return Call("standard:bm_counter_read", (_CONTEXT, (TType.STRING, name), (TType.I32, index)))


def clear_counter(name: str, index: int) -> Call:
    zero = (TType.STRUCT, [(TType.I64, 0), (TType.I64, 0)])
    arguments = _CONTEXT, (TType.STRING, name), (TType.I32, index), zero
    return Call("standard:bm_counter_write", arguments)


def show_ports() -> Call:
    """Each in the result starts with its number and its interface."""
    return Call("standard:bm_dev_mgr_show_ports", ())


def add_port(interface: str, number: int) -> Call:
    return Call("standard:bm_dev_mgr_add_port", ((TType.STRING, interface), (TType.I32, number)))


def read_whole_register(name: str) -> Call:
    return Call("standard:bm_register_read_all", (_CONTEXT, (TType.STRING, name)))


def write_register(name: str, index: int, value: int) -> Call:
    arguments = _CONTEXT, (TType.STRING, name), (TType.I32, index), (TType.I64, value)
    return Call("standard:bm_register_write", arguments)


class ThriftClient:
    def __init__(self, port: int, on_lost: Callable[[str], None] = lambda reason: None) -> None:
        """`on_lost` is told why, when a call fails and so closes the connection."""
        self.port = port
        self._on_lost = on_lost
        self._protocol: Any = None

    def connect(self) -> None:
        """Raises OSError if bmv2 is not listening."""
        self.close()
        connection = TSocket()
        connection.setHandle(socket.create_connection(("127.0.0.1", self.port), _TIMEOUT_MS / 1e3))
        connection.handle.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setTimeout(_TIMEOUT_MS)
        self._protocol = TBinaryProtocol(TBufferedTransport(connection))

    @property
    def is_connected(self) -> bool:
        return self._protocol is not None

    def close(self) -> None:
        if self._protocol:
            self._protocol.trans.close()
            self._protocol = None

    def call(self, calls: Sequence[Call]) -> list[Any] | None:
        """Send the calls together, and return their results; None while bmv2 is away."""
        if self._protocol is None:
            return None
        results: list[Any] = []
        try:
            for start in range(0, len(calls), _CALLS_PER_FLUSH):
                batch = calls[start : start + _CALLS_PER_FLUSH]
                for each in batch:
                    self._write(each)
                self._protocol.trans.flush()
                results += [self._read() for _ in batch]
        except (TException, OSError, EOFError) as error:
            self.close()
            self._on_lost(f"Thrift: {error}")
            return None
        return results

    def _write(self, call: Call) -> None:
        self._protocol.writeMessageBegin(call.method, TMessageType.CALL, 0)
        self._write_fields(call.arguments)

    def _write_fields(self, fields: Sequence[tuple[int, Any]]) -> None:
        protocol = self._protocol
        writers = {
            TType.I32: protocol.writeI32,
            TType.I64: protocol.writeI64,
            TType.STRING: protocol.writeString,
            TType.STRUCT: self._write_fields,
        }
        for number, (kind, value) in enumerate(fields, 1):
            protocol.writeFieldBegin("", kind, number)
            writers[kind](value)
        protocol.writeFieldStop()

    def _read(self) -> Any:
        protocol, result = self._protocol, None
        method, message_type, _ = protocol.readMessageBegin()
        while (field := protocol.readFieldBegin())[1] != TType.STOP:
            _, kind, number = field
            if message_type != TMessageType.REPLY or number != 0:
                raise TException(f"bmv2 refused {method}")
            result = self._read_value(kind)
        return result

    def _read_value(self, kind: int) -> Any:
        protocol = self._protocol
        match kind:
            case TType.I64:
                return protocol.readI64()
            case TType.I32:
                return protocol.readI32()
            case TType.STRING:
                return protocol.readString()
            case TType.LIST:
                element_kind, size = protocol.readListBegin()
                return [self._read_value(element_kind) for _ in range(size)]
            case TType.STRUCT:
                kinds = iter(lambda: protocol.readFieldBegin()[1], TType.STOP)
                return [self._read_value(each) for each in kinds]
        return protocol.skip(kind)
