"""What moves in a simulation, and what it is handed to."""

from typing import Final

from mypy_extensions import i64, mypyc_attr

from weircast.packets.trains import Train

FIRST_GROUP_ADDRESS: Final = 0xE000_0000


def tree_key(source: i64, group: i64) -> i64:
    """One number is quicker to look up than a pair."""
    return source << 28 | group - FIRST_GROUP_ADDRESS


@mypyc_attr(free_list_len=1)
class Frame:
    """The copies of a multicast are all one Frame."""

    def __init__(
        self,
        source: i64,
        destination: i64,
        size: i64,
        payload: object,
        control: bool = False,
        ect: bool = False,
        port: i64 = 0,
    ) -> None:
        """`payload` is a session's packet, an IGMP frame's bytes, or an Endpoint.

        `port` tells flows apart.
        """
        self.source = source
        self.destination = destination
        self.size = size
        self.payload: Final = payload
        self.control = control
        self.ect = ect
        self.port = port
        self.layer: i64 = payload.layer if isinstance(payload, Train) else 0
        self.marked = False
        self.is_expedited = False
        self.number: i64 = 0
        self.sent_at = 0.0
        """These two are for an Endpoint. An answer gives them back."""
        self.received: i64 = 0
        self.marks: i64 = 0
        """What TCP's receiver has counted."""

    @property
    def channel(self) -> i64:
        return tree_key(self.source, self.destination)

    def with_mark(self) -> "Frame":
        frame = Frame(self.source, self.destination, self.size, self.payload, self.control, True)
        frame.marked, frame.port = True, self.port
        frame.number, frame.sent_at = self.number, self.sent_at
        return frame


NO_FRAME: Final = Frame(0, 0, 0, None)


def igmp_frame(message: bytes) -> Frame:
    return Frame(0, FIRST_GROUP_ADDRESS, len(message), message, control=True)


@mypyc_attr(allow_interpreted_subclasses=True)
class Recipient:
    """What a wire leads to."""

    def receive(self, frame: Frame) -> None:
        raise NotImplementedError


class Endpoint:
    """One end of a flow. A frame carries the one that it is for, so a host needs no sockets."""

    def arrive(self, frame: Frame, host: i64) -> None:
        raise NotImplementedError
