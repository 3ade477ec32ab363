"""Decodes datagrams that came together."""

import struct
from typing import Final

from weircast.packets.wire import U32, Data, Packet, Train, WireError, decode

_SEQUENCE: Final = struct.Struct("!I")


def decode_all(datagrams: list[bytes]) -> list[Packet | Train | WireError]:
    """With data packets joined into trains, and the error of each datagram that is no packet."""
    packets: list[Packet | Train | WireError] = []
    index, count = 0, len(datagrams)
    while index < count:
        datagram, index = datagrams[index], index + 1
        try:
            packets.append(packet := decode(datagram))
        except WireError as error:
            packets.append(error.with_traceback(None))
            continue
        if index == count or not isinstance(packet, Data):
            continue
        size, start, followers = len(datagram), len(datagram) - len(packet.payload), []
        before, after, sequence = datagram[:4], datagram[8:start], packet.sequence
        while index < count:
            datagram, sequence = datagrams[index], (sequence + 1) & U32
            header = before + _SEQUENCE.pack(sequence) + after
            if len(datagram) != size or not datagram.startswith(header):
                break
            followers.append(datagram[start:])
            index += 1
        if followers:
            packets[-1] = Train(packet, followers)
    return packets
