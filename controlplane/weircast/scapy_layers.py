"""Scapy layers for Weircast's packets. Importing this module binds them to UDP.

It needs the extra `weircast[scapy]`.
"""

from typing import Any

from scapy.fields import (
    ByteEnumField,
    ByteField,
    FieldLenField,
    FlagsField,
    IntField,
    ShortField,
    StrLenField,
)
from scapy.layers.inet import UDP
from scapy.packet import Packet, bind_bottom_up, bind_layers, bind_top_down

from weircast.packets import wire
from weircast.packets.wire import CONTROL_PORT, DATA_PORT, Kind

__all__ = ["Control", "Data", "Feedback", "Weircast"]


class Weircast(Packet):
    """The four bytes that every packet starts with."""

    fields_desc = [
        ByteField("version", wire.VERSION),
        ByteEnumField("kind", 0, {kind.value: kind.name.lower() for kind in Kind}),
        ShortField("session", 0),
    ]

    def guess_payload_class(self, payload: bytes) -> Any:
        if self.version != wire.VERSION:
            return self.default_payload_class(payload)
        return super().guess_payload_class(payload)


class Data(Packet):
    fields_desc = [
        IntField("sequence", 0),
        IntField("sent_us", 0),
        ByteField("layer", 0),
        FieldLenField("extension_length", None, length_of="extension", fmt="B"),
        ShortField("epoch", 0),
        StrLenField("extension", b"", length_from=lambda packet: packet.extension_length),
    ]


_FLAGS = ["confirmed", "stamped", "following", "all_sources", "unused", "limited"]


class Control(Packet):
    """An FCP, or with `Weircast(kind="bcp")` a BCP."""

    fields_desc = [
        IntField("round", 0),
        IntField("sent_us", 0),
        IntField("depth", 0),
        IntField("target", 0),
        IntField("rate", 0),
        ShortField("receivers", 0),
        ByteField("sources", 0),
        FlagsField("flags", 0, 8, _FLAGS),
    ]


class Feedback(Packet):
    fields_desc = [StrLenField("body", b"", length_from=lambda packet: 0xFFFF)]


bind_layers(Weircast, Data, kind=Kind.DATA.value)
bind_bottom_up(Weircast, Control, kind=Kind.BCP.value)
bind_layers(Weircast, Control, kind=Kind.FCP.value)
bind_bottom_up(Weircast, Feedback, kind=Kind.REQUEST.value)
bind_layers(Weircast, Feedback, kind=Kind.FEEDBACK.value)
for _port in (DATA_PORT, CONTROL_PORT):
    bind_bottom_up(UDP, Weircast, dport=_port)
    bind_bottom_up(UDP, Weircast, sport=_port)
bind_top_down(UDP, Weircast, dport=DATA_PORT)
