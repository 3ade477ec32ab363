"""Takes a packet apart, down to its scheme's own fields, and puts it together again."""

from tests.unit.promises.internals import wire
from tests.unit.promises.recordings import plain
from weircast.schemes.flmcc.messages import Extension, RttReport
from weircast.schemes.gmcc.packets import Message, Notice

_OWN_FORMATS = {
    "flmcc": {"extension": Extension, "body": RttReport},
    "gmcc": {"extension": Notice, "body": Message},
}


def packet_values(scheme, datagram):
    packet = wire.decode(datagram)
    return {"type": type(packet).__name__, **plain(packet), **plain(_own_parts(scheme, packet))}


def encoded_again(scheme, datagram):
    packet = wire.decode(datagram)
    parts = {field: part.encode() for field, part in _own_parts(scheme, packet).items()}
    return packet._replace(**parts).encode()


def _own_parts(scheme, packet):
    return {
        field: layout.decode(getattr(packet, field))
        for field, layout in _OWN_FORMATS.get(scheme, {}).items()
        if field in packet._fields
    }
