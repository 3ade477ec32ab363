"""Data packets that leave together, or came together."""

import struct
from collections.abc import Sequence
from typing import Final

from mypy_extensions import i64, mypyc_attr

from weircast.packets.wire import (
    DATA_OVERHEAD_BYTES,
    U32,
    Control,
    Data,
    Feedback,
    WireError,
    decode,
)
from weircast.runtime.records import record

_SEQUENCE: Final = struct.Struct("!I")
_OVERHEAD_BYTES: Final[int] = DATA_OVERHEAD_BYTES


@mypyc_attr(acyclic=True, free_list_len=1)
class Train:
    """One or more data packets of one size, which differ only in sequence and payload.

    Nodes pass these on, and make a `Data` only for a law that reads it, or for the wire.
    """

    def __init__(
        self,
        session: i64,
        sequence: i64,
        sent_us: i64,
        layer: i64,
        epoch: i64,
        extension: bytes,
        payloads: Sequence[bytes],
    ) -> None:
        self.session, self.sequence, self.sent_us = session, sequence, sent_us
        self.layer, self.epoch, self.extension = layer, epoch, extension
        self.payloads = payloads
        self.count: i64 = len(payloads)
        self.frame_bytes: i64 = _OVERHEAD_BYTES + len(extension) + len(payloads[0])
        """Of each."""
        self._first: Data | None = None

    @staticmethod
    def of(first: Data, followers: Sequence[bytes] = ()) -> "Train":
        session, sequence, sent_us, layer, epoch, extension, payload = first
        train = Train(session, sequence, sent_us, layer, epoch, extension, [payload, *followers])
        train._first = first
        return train

    @property
    def first(self) -> Data:
        if self._first is None:
            self._first = record(
                Data,
                (
                    self.session,
                    self.sequence,
                    self.sent_us,
                    self.layer,
                    self.epoch,
                    self.extension,
                    self.payloads[0],
                ),
            )
        return self._first

    def part(self, start: i64, stop: i64) -> "Train":
        if stop - start == self.count:
            return self
        sequence, payloads = (self.sequence + start) & U32, self.payloads[start:stop]
        return Train(
            self.session, sequence, self.sent_us, self.layer, self.epoch, self.extension, payloads
        )

    def encode(self) -> list[bytes]:
        first = self.first.encode()
        if self.count == 1:
            return [first]
        before, after, pack = first[:4], first[8 : 16 + len(self.extension)], _SEQUENCE.pack
        return [
            before + pack(number & U32) + after + payload
            for number, payload in enumerate(self.payloads, self.sequence)
        ]


Decoded = Train | Control | Feedback | WireError


def decode_all(datagrams: list[bytes]) -> list[Decoded]:
    """With data packets joined into trains, and the error of each datagram that is no packet."""
    packets: list[Decoded] = []
    index, count = 0, len(datagrams)
    while index < count:
        datagram, index = datagrams[index], index + 1
        try:
            packet = decode(datagram)
        except WireError as error:
            packets.append(error.with_traceback(None))
            continue
        if not isinstance(packet, Data):
            packets.append(packet)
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
        packets.append(Train.of(packet, followers))
    return packets
