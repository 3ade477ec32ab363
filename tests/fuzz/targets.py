"""What the fuzzer feeds. Most inputs are a script of timed packets, so that state builds up."""

import math
import os
import socket
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from ipaddress import IPv4Network
from pathlib import Path
from random import Random
from typing import NamedTuple

from weircast.agents.receiver import Receiver
from weircast.agents.source import Source
from weircast.config.validation import fields_of
from weircast.controller.config import SwitchConfig
from weircast.controller.trees import Trees
from weircast.dataplane.base import Port, Tree
from weircast.errors import WeircastError
from weircast.packets import igmp, wire
from weircast.schemes.registry import find_scheme, scheme_names
from weircast.session import Session
from weircast.transfer.carousel import Carousel
from weircast.transfer.collector import Collector
from weircast.transfer.demand import Demand
from weircast.transfer.disk import safe_name
from weircast.transfer.formats import PIECE, PIECE_HEADER
from weircast.transfer.offer import Offer
from weircast.transfer.original import Original
from weircast.transfer.packing import pack
from weircast.transfer.relay import RelayOutput
from weircast.transfer.reports import Need, Poll, Report, State
from weircast.transfer.roll import Roll
from weircast.transfer.sealing import Seal
from weircast.transfer.unpacking import unpack
from weircast.transfer.worker import Worker
from weircast_testbed.simulation.engine import Engine, VirtualClock

SOURCE, RECEIVER, GROUP = 0x0A00_0001, 0x0A00_0002, 0xEF01_0001
MAX_RATE_BPS = 40e3
MAX_STEPS = 24
LONGEST_SCRIPT_S = 8
SLOW = {
    "packet_size": "120B",
    "max_rate": "40kbit",
    "min_rate": "4kbit",
    "period": "200ms",
    "base_rate": "10kbit",
}
"""Keeps a node's own traffic, which is not under test, from taking the fuzzer's time."""


class Target(NamedTuple):
    run: Callable[[bytes], None]
    seeds: Callable[[], Iterable[bytes]]


def steps(data: bytes) -> Iterator[tuple[float, int, bytes]]:
    """A script's time, a choice of sender or port, and a packet."""
    now = 0.0
    for _ in range(MAX_STEPS):
        if len(data) < 3:
            return
        now = min(LONGEST_SCRIPT_S, now + (data[0] / 160) ** 3)
        yield now, data[1], data[3 : 3 + data[2]]
        data = data[3 + data[2] :]


def script(packets: Iterable[bytes], pause: int = 60) -> bytes:
    return b"".join(bytes([pause, 0, len(packet)]) + packet for packet in packets)


def packets_in(data: bytes, engine: Engine) -> Iterator[tuple[int, wire.Packet]]:
    for now, choice, datagram in steps(data):
        if now > engine.now:
            engine.run(until=now)
        with suppress(wire.WireError):
            yield choice, wire.decode(datagram)


def run_wire(data: bytes) -> None:
    with suppress(wire.WireError):
        packet = wire.decode(data)
        assert packet.encode() == data
        assert packet.frame_bytes == len(data) + wire.FRAME_OVERHEAD_BYTES


def run_igmp(data: bytes) -> None:
    engine = Engine(0.0)
    ports = [Port(f"p{index}", 1e6, 64_000) for index in range(3)]
    config = SwitchConfig(
        "s", 1 << 31, ports, {IPv4Network(SOURCE): 0}, [], bridge=len(data) % 2 == 1
    )

    def check(changed: list[Tree], reason: str) -> None:
        assert all(tree.ports <= {1, 2} for tree in changed)

    tree = Tree(SOURCE, GROUP, 0, 0, frozenset())
    trees = Trees(config, VirtualClock(engine), lambda port, frame: None, check)
    trees.configure(config, range(3), [tree])
    trees.start()
    for now, choice, frame in steps(data):
        if now > engine.now:
            engine.run(until=now)
        if choice < 0x80 and len(frame) >= 42:  # mend the checksum, which no mutation would hit
            message = frame[38:40] + b"\0\0" + frame[42:]
            frame = frame[:40] + igmp.checksum(message).to_bytes(2) + frame[42:]
        trees.on_igmp((choice + 1) % 3, frame)


def igmp_seeds() -> Iterator[bytes]:
    records = [igmp.Record(change, GROUP, (SOURCE,)) for change in igmp.Change]
    query = igmp.encode_query(igmp.Query(GROUP, 1, RECEIVER))
    yield script([*igmp.encode_reports(RECEIVER, records), query])
    yield script(query[:38] + bytes([kind]) + query[39:] for kind in (0x16, 0x17))


class Outbox:
    """Both kinds of transport. It keeps what a node sends."""

    def __init__(self) -> None:
        self.packets: list[wire.Packet] = []

    def send_data(self, group, train):
        self.packets += train.packets()

    def send_fcp(self, fcp):
        self.packets.append(fcp)

    def send(self, source, packet):
        self.packets.append(packet)

    def join(self, group):
        pass

    leave = join

    def drain(self) -> list[wire.Packet]:
        """What was sent must fit the wire, whatever was heard."""
        sent, self.packets = self.packets, []
        return [wire.decode(packet.encode()) for packet in sent]


def start(kind, address: int, session: Session, engine: Engine):
    node, outbox = kind("node", address, session, VirtualClock(engine), Random(1)), Outbox()
    node.start(outbox)
    return node, outbox


def deliver(receiver: Receiver, packet: wire.Packet, marked: bool, now: float) -> None:
    if isinstance(packet, wire.Data):
        receiver.receive_data(SOURCE, packet, marked, now)
    elif isinstance(packet, wire.Control):
        receiver.receive_fcp(SOURCE, packet)


def run_source(session: Session, data: bytes) -> None:
    engine = Engine(0.0)
    source, outbox = start(Source, SOURCE, session, engine)
    for choice, packet in packets_in(data, engine):
        source.receive(RECEIVER + choice % 4, packet)
        assert all(map(math.isfinite, source.law.rates_bps()))
    allowed_bps = {each.metric: each.value for each in source.readings()}["allowed_bps"]
    assert 0 <= allowed_bps <= MAX_RATE_BPS * (1 + 1e-9)
    outbox.drain()


def run_receiver(session: Session, data: bytes) -> None:
    engine = Engine(0.0)
    receiver, outbox = start(Receiver, RECEIVER, session, engine)
    for choice, packet in packets_in(data, engine):
        deliver(receiver, packet, choice >= 0x80, engine.now)
    layers = {each.metric: each.value for each in receiver.readings()}["layers"]
    assert 1 <= layers <= len(session.groups)
    outbox.drain()


def conversation(session: Session, side: int) -> Iterator[bytes]:
    """What a real source (side 0) or receiver (side 1) says to the other, over a lossy path."""
    engine, said = Engine(0.0), ([], [])
    source, forward = start(Source, SOURCE, session, engine)
    receiver, back = start(Receiver, RECEIVER, session, engine)
    for tick in range(1, 300):
        engine.run(until=tick * 0.05)
        for packet in forward.drain()[tick % 7 == 0 :]:
            said[0].append(packet.encode())
            deliver(receiver, packet, False, engine.now)
        for packet in back.drain():
            said[1].append(packet.encode())
            source.receive(RECEIVER, packet)
    for packets in (said[side][:8], said[side][-8:]):
        yield script(packets)
        yield script(packets, pause=94)  # one period


def feed(sink, data: bytes) -> None:
    for now, choice, payload in steps(data):
        sink.accept(SOURCE, wire.Train(wire.Data(1, 0, 0, choice % 2, 0, b"", payload)), now)


def run_file(data: bytes) -> None:
    sink = Collector(Path(tempfile.gettempdir()), Seal(), None, len, lambda: None, Worker)
    with closing(sink.file):
        feed(sink, data)
        assert 0 <= sink.file.progress <= 1
    name = safe_name(data)
    assert "/" not in name and "\0" not in name and not name.startswith(".")


@contextmanager
def offering(make_symbols):
    clock = VirtualClock(Engine(0.0))
    with tempfile.TemporaryFile(buffering=0) as file:
        file.write(b"seed" * 10)
        with closing(make_symbols(Original(file, "name", 57), clock)) as symbols:
            yield Offer(symbols, None, Roll(2, 0.1, lambda member: None), Seal(), 1, clock)


def file_seeds() -> Iterator[bytes]:
    with offering(lambda original, clock: Carousel(original, Random(1), Worker)) as offer:
        yield script(offer.take(0, 57, 1)[1][0] for _ in range(7))


def run_reports(data: bytes) -> None:
    with offering(partial(Demand, worker=Worker)) as offer:
        run = Poll.decode(offer.poll()).run
        for _, _, report in steps(data):
            offer.hear(report[:1] + run + report[9:], "10.0.0.2")
            offer.take(0, 57, 64)
        assert all(line.isprintable() for line in offer.roll.stragglers(0))


def report_seeds() -> Iterator[bytes]:
    report = Report(bytes(8), bytes(8), 1, State.RECEIVING, 5, "host", "full", [Need(0, 1, 0b11)])
    yield script(report._replace(state=state).encode() for state in State)


def run_bundle(data: bytes) -> None:
    with tempfile.TemporaryDirectory() as top, tempfile.TemporaryFile(buffering=0) as archive:
        (out := Path(top, "out")).mkdir()
        archive.write(data)
        with suppress(WeircastError, OSError):
            unpack(archive.fileno(), out, True, len)
        assert list(Path(top).iterdir()) == [out]


def bundle_seeds() -> Iterator[bytes]:
    with tempfile.TemporaryDirectory() as top, tempfile.TemporaryFile(buffering=0) as archive:
        Path(top, "file").write_text("text")
        Path(top, "link").symlink_to("file")
        pack([Path(top)], archive, len)
        yield os.pread(archive.fileno(), 1 << 16, 0)


def run_relay(data: bytes) -> None:
    with socket.socket(type=socket.SOCK_DGRAM) as player:
        player.bind(("127.0.0.1", 0))
        with closing(RelayOutput([player.getsockname()])) as sink:
            feed(sink, data)


def relay_seeds() -> Iterator[bytes]:
    yield script(PIECE_HEADER.pack(PIECE, 1, index, 3) + b"piece" for index in range(3))


def scheme_targets() -> Iterator[tuple[str, Target]]:
    for scheme in map(find_scheme, scheme_names()):
        settings = {key: value for key, value in SLOW.items() if key in fields_of(scheme.params)}
        session = Session("fuzz", 1, scheme, GROUP, (SOURCE,), settings)
        for side, (role, run) in enumerate((("receiver", run_receiver), ("source", run_source))):
            seeds = partial(conversation, session, side)
            yield f"{scheme.name} {role}", Target(partial(run, session), seeds)


TARGETS = {
    "wire": Target(run_wire, lambda: [wire.Control(wire.Kind.FCP, 1, 2, 3).encode(), b"\1\1" * 9]),
    "igmp": Target(run_igmp, igmp_seeds),
    "file": Target(run_file, file_seeds),
    "reports": Target(run_reports, report_seeds),
    "bundle": Target(run_bundle, bundle_seeds),
    "relay": Target(run_relay, relay_seeds),
    **dict(scheme_targets()),
}
