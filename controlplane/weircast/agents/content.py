"""What a source puts in its data packets, and what a receiver does with it."""

from collections.abc import Iterable, Sequence
from itertools import cycle
from typing import Protocol

from weircast.node import Reading
from weircast.packets.wire import DATA_OVERHEAD_BYTES, Train
from weircast.session import Session


def payload_bytes(session: Session) -> int:
    """The room in each of a session's data packets. It never changes while the session runs."""
    packet_bytes: int = session.params().packet_size
    return packet_bytes - DATA_OVERHEAD_BYTES - session.scheme.extension_bytes


class Content(Protocol):
    def take(self, group: int, room_bytes: int, most: int) -> tuple[int, Sequence[bytes]]:
        """A layer within the group, and up to `most` payloads of one size; none if nothing waits.

        `group` counts from the session's first.
        """


class Sink(Protocol):
    def accept(self, source: int, train: Train, now: float) -> None:
        """Take data packets. Duplicates are already gone, but order is not restored."""

    def readings(self, session: str) -> Iterable[Reading]: ...


class Filler:
    """Zeros, spread evenly over the layers that share a group."""

    def __init__(self, layers: int = 1) -> None:
        self._layers = cycle(range(layers))
        self._takes_turns = layers > 1
        self._zeros = b""

    def take(self, group: int, room_bytes: int, most: int) -> tuple[int, Sequence[bytes]]:
        if len(self._zeros) != room_bytes:
            self._zeros = bytes(room_bytes)
        return next(self._layers), [self._zeros] * (1 if self._takes_turns else most)
