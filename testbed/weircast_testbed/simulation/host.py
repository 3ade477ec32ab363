"""A simulated host: the kernel's part in IGMP, and the transports of its agents."""

from functools import lru_cache
from random import Random
from typing import Final, cast

from mypy_extensions import i64

from weircast.agents.receiver import Receiver, ReceiverTransport
from weircast.agents.source import Source, SourceTransport
from weircast.packets import igmp
from weircast.packets.igmp import Change, Query, Record
from weircast.packets.trains import Train
from weircast.packets.wire import CONTROL_FRAME_BYTES, Control, Feedback
from weircast_testbed.simulation.engine import Engine
from weircast_testbed.simulation.frames import (
    FIRST_GROUP_ADDRESS,
    Endpoint,
    Frame,
    Recipient,
    igmp_frame,
)
from weircast_testbed.simulation.port import SimulatedPort

JOIN_LATENCY_S: Final = 0.008
"""How long after the call Linux sends its report."""
JITTER_S: Final = 0.001
"""Steady traffic leaves after a random moment, or flows would lock phase at a drop-tail queue."""
_REPEAT_WITHIN_S: Final = 1.0
_CONTROL_FRAME_BYTES: Final[int] = CONTROL_FRAME_BYTES
_decode: Final = lru_cache(16)(igmp.decode)  # many hosts hear each query
_CHANGES: Final = {True: Change.TO_EXCLUDE, False: Change.TO_INCLUDE}


class SimulatedHost(Recipient):
    uplink: SimulatedPort

    def __init__(self, engine: Engine, address: i64, random: Random) -> None:
        self.address = address
        self.sources: dict[int, Source] = {}
        self._engine: Final = engine
        self._random = random
        self._joined: dict[int, None] = {}
        self._members: dict[int, Receiver] = {}
        """Those of the joined groups that are sessions'."""
        self._latest_group: i64 = 0
        self._latest_member: Receiver | None = None
        self._reported: list[tuple[int, bool]] = []
        self._reports: list[bytes] = []
        """The latest, since most repeat the one before."""

    def send(self, frame: Frame) -> None:
        # A real host gives its FCPs no priority, and so they show the queue at its own link.
        if frame.control and frame.destination <= FIRST_GROUP_ADDRESS:
            self.uplink.send_control(frame)
        else:
            self.uplink.send(frame, self.uplink.shared)

    def set_member(self, group: int, receiver: Receiver | None) -> None:
        if receiver:
            self._members[group] = receiver
        else:
            del self._members[group]
        self._latest_group = 0
        self.set_joined(group, bool(receiver))

    def set_joined(self, group: int, is_joined: bool) -> None:
        if is_joined:
            self._joined[group] = None
        else:
            del self._joined[group]
        for delay_s in (0, self._random.uniform(0, _REPEAT_WITHIN_S)):
            self._engine.after(JOIN_LATENCY_S + delay_s, self._report, [group])

    def receive(self, frame: Frame) -> None:
        if isinstance(frame.payload, Train):
            if receiver := self._member(frame.destination):
                receiver.receive_data(frame.source, frame.payload, frame.marked, self._engine.now)
        elif isinstance(frame.payload, Endpoint):
            frame.payload.arrive(frame, self.address)
        else:
            self._receive_control(frame, frame.payload)

    def _receive_control(self, frame: Frame, payload: object) -> None:
        if isinstance(payload, bytes):
            if self._joined and isinstance(query := _decode(payload), Query):
                self._engine.after(self._random.uniform(0, query.response_s), self._report_all)
        elif frame.destination < FIRST_GROUP_ADDRESS:
            packet = cast(Control | Feedback, payload)
            self.sources[packet.session].receive(frame.source, packet)
        elif receiver := self._member(frame.destination):
            receiver.receive_fcp(frame.source, cast(Control, payload), frame.marked)

    def _member(self, group: i64) -> Receiver | None:
        if group != self._latest_group:
            self._latest_group, self._latest_member = group, self._members.get(group)
        return self._latest_member

    def _report_all(self) -> None:
        self._report(list(self._joined))

    def _report(self, groups: list[int]) -> None:
        wishes = [(group, group in self._joined) for group in groups]
        if wishes != self._reported:
            records = [Record(_CHANGES[is_joined], group) for group, is_joined in wishes]
            self._reported, self._reports = wishes, [*igmp.encode_reports(self.address, records)]
        for message in self._reports:
            self.send(igmp_frame(message))


class SimulatedSourceTransport(SourceTransport):
    def __init__(self, host: SimulatedHost, source: Source) -> None:
        self._host: Final = host
        self._source: Final = source
        self._group: int = source.session.group
        host.sources[source.session.id] = source

    def send_data(self, group: int, train: Train) -> None:
        host, to, ect = self._host, self._group + group, self._source.is_ecn_capable
        for index in range(train.count):
            packet = train.part(index, index + 1)
            host.send(Frame(host.address, to, train.frame_bytes, packet, False, ect))

    def send_fcp(self, fcp: Control) -> None:
        host = self._host
        host.send(Frame(host.address, self._group, _CONTROL_FRAME_BYTES, fcp, True, True))


class SimulatedReceiverTransport(ReceiverTransport):
    def __init__(self, host: SimulatedHost, receiver: Receiver) -> None:
        self._host: Final = host
        self._receiver: Final = receiver

    def join(self, group: int) -> None:
        self._host.set_member(self._receiver.session.group + group, self._receiver)

    def leave(self, group: int) -> None:
        self._host.set_member(self._receiver.session.group + group, None)

    def send(self, source: int, packet: Control | Feedback) -> None:
        control = isinstance(packet, Control)
        size = _CONTROL_FRAME_BYTES if control else packet.frame_bytes
        self._host.send(Frame(self._host.address, source, size, packet, control))
