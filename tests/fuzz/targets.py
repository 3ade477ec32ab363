"""What the fuzzer feeds. Most inputs are a script of timed packets, so that state builds up."""

import math
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from ipaddress import IPv4Network
from random import Random
from typing import NamedTuple

from tests.faults.disk import MemoryDisk
from tests.support import ReceiverOutbox
from weircast.agents.receiver import Receiver
from weircast.agents.source import Source, SourceTransport
from weircast.config.validation import fields_of
from weircast.controller.config import SwitchConfig
from weircast.controller.loops import Loops
from weircast.controller.trees import Trees
from weircast.dataplane.base import Port, Tree
from weircast.files.coding import Coder
from weircast.files.formats import Need, Report, State
from weircast.files.manifest import Kind, Manifest
from weircast.files.receiving.existing import Existing
from weircast.files.receiving.names import STAGING_PREFIX, safe_name
from weircast.files.receiving.protocol import FileReceiver, Wishes
from weircast.files.receiving.store import Store
from weircast.files.sending.protocol import FileSender
from weircast.files.sending.roster import Roster
from weircast.files.sending.scanning import scan
from weircast.files.worker import Worker
from weircast.packets import igmp, probes, wire
from weircast.packets.encryption import Cipher
from weircast.packets.trains import Train
from weircast.relay import formats as relay
from weircast.relay.receiving import RelayReceiver
from weircast.relay.sending import RelaySender
from weircast.schemes.registry import find_scheme, scheme_names
from weircast.session import Session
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
        try:
            heard = igmp.decode(frame)
        except wire.WireError:
            continue
        trees.on_igmp((choice + 1) % 3, heard)


def igmp_seeds() -> Iterator[bytes]:
    records = [igmp.Record(change, GROUP, (SOURCE,)) for change in igmp.Change]
    query = igmp.encode_query(igmp.Query(GROUP, 1, RECEIVER))
    yield script([*igmp.encode_reports(RECEIVER, records), query])
    yield script(query[:38] + bytes([kind]) + query[39:] for kind in (0x16, 0x17))


class SourceOutbox(SourceTransport):
    def __init__(self) -> None:
        self.packets: list[wire.Packet] = []

    def send_data(self, group, train):
        self.packets += [train.part(n, n + 1).first for n in range(train.count)]

    def send_fcp(self, fcp):
        self.packets.append(fcp)


def drain(outbox) -> list[wire.Packet]:
    """What was sent must fit the wire, whatever was heard."""
    sent, outbox.packets = outbox.packets, []
    return [wire.decode(packet.encode()) for packet in sent]


def start(kind, address: int, session: Session, engine: Engine):
    node = kind("node", address, session, VirtualClock(engine), Random(1))
    outbox = SourceOutbox() if kind is Source else ReceiverOutbox()
    node.start(outbox)
    return node, outbox


def deliver(receiver: Receiver, packet: wire.Packet, marked: bool, now: float) -> None:
    if isinstance(packet, wire.Data):
        receiver.receive_data(SOURCE, Train.of(packet), marked, now)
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
    drain(outbox)


def run_receiver(session: Session, data: bytes) -> None:
    engine = Engine(0.0)
    receiver, outbox = start(Receiver, RECEIVER, session, engine)
    for choice, packet in packets_in(data, engine):
        deliver(receiver, packet, choice >= 0x80, engine.now)
    layers = {each.metric: each.value for each in receiver.readings()}["layers"]
    assert 1 <= layers <= len(session.groups)
    drain(outbox)


def conversation(session: Session, side: int) -> Iterator[bytes]:
    """What a real source (side 0) or receiver (side 1) says to the other, over a lossy path."""
    engine, said = Engine(0.0), ([], [])
    source, forward = start(Source, SOURCE, session, engine)
    receiver, back = start(Receiver, RECEIVER, session, engine)
    for tick in range(1, 300):
        engine.run(until=tick * 0.05)
        for packet in drain(forward)[tick % 7 == 0 :]:
            said[0].append(packet.encode())
            deliver(receiver, packet, False, engine.now)
        for packet in drain(back):
            said[1].append(packet.encode())
            source.receive(RECEIVER, packet)
    for packets in (said[side][:8], said[side][-8:]):
        yield script(packets)
        yield script(packets, pause=94)  # one period


def feed(sink, data: bytes) -> None:
    for now, choice, payload in steps(data):
        sink.accept(SOURCE, Train.of(wire.Data(1, 0, 0, choice % 2, 0, b"", payload)), now)


TREE = {
    b"a": (Kind.FOLDER, 0o755, b""),
    b"a/file": (Kind.FILE, 0o644, b"seed" * 30),
    b"a/link": (Kind.LINK, 0o777, b"file"),
}
REPORT = Report(bytes(8), bytes(8), bytes(4), 1, State.RECEIVING, 5, 0, 0.5, 1, True, 1, "host")


def file_sender():
    original, roster = scan(MemoryDisk(TREE), 58), Roster(2, {}, len)
    return FileSender(original, roster, Cipher(), Coder(), Worker(), run=bytes(8), port=1)


def run_file(data: bytes) -> None:
    store = Store(MemoryDisk({}), Existing.MIRROR, 0, b"", Coder())
    receiver = FileReceiver(Wishes(bytes(8), "host"), store, Worker(), Cipher(), Random(1), len)
    for now, choice, payload in steps(data):
        receiver.hear(SOURCE, [payload], now, in_session=choice % 2 == 0)
        for _, report in receiver.reports(now):
            Report.decode(report)
        assert not receiver.download or 0 <= receiver.download.progress <= 1
    name = safe_name(data.replace(b"/", b""))  # a manifest refuses a name with a slash
    assert b"/" not in name and b"\0" not in name and name.strip(b".")
    assert not name.startswith((b"-", STAGING_PREFIX))


def file_seeds() -> Iterator[bytes]:
    for fragments in (1, 2):
        sender, needs = file_sender(), [Need(0xFF00, 9, 0, -1), Need(0, 9, 0, -1)]
        payloads = [sender.beacon()]
        for need in needs:
            sender.hear(
                REPORT._replace(serial=0, fragments=fragments, needs=[need]).encode(), "", 0
            )
            payloads += [each for _ in range(8) for each in sender.take(1, 1, 1)]
        yield script(payloads)


def run_reports(data: bytes) -> None:
    sender = file_sender()
    for now, _, report in steps(data):
        sender.hear(report, "10.0.0.2", now)
        sender.take(0, 64, now)
        sender.tick(now)
    assert not sender.failure
    assert all(line.isprintable() for line in sender.roster.shortfall().split("\n  "))


def report_seeds() -> Iterator[bytes]:
    report = REPORT._replace(reason="full", needs=[Need(0, 1, 0, 0b11)])
    yield script(report._replace(state=state).encode() for state in State)


def run_manifest(data: bytes) -> None:
    with suppress(ValueError):
        for entry in Manifest.decode(zlib.compress(data)).entries:
            assert not {b"", b".", b".."} & {*entry.path.split(b"/")}


def manifest_seeds() -> Iterator[bytes]:
    yield zlib.decompress(file_sender().original.manifest.encode())


def run_relay(data: bytes) -> None:
    engine, session = Engine(0.0), Session("s", 1, find_scheme("branch"), GROUP, (SOURCE,))
    clock = VirtualClock(engine)
    sender = RelaySender(1, 1, 100, 0, Cipher(), clock, Random(1))
    sink = RelayReceiver(session, 1, 0.25, Cipher(), clock, lambda layer, datagram: True)
    sink.ask = sender.on_request
    for now, _, payload in steps(data):
        if now > engine.now:
            engine.run(until=now)
        sink.accept(SOURCE, Train.of(wire.Data(1, 0, 0, 0, 0, b"", payload)), now)
        sender.put(0, payload)
        with suppress(wire.WireError):
            sender.on_request(RECEIVER, payload)
        assert all(len(each) <= 100 for each in sender.take(0, 100, 1)[1])


def relay_seeds() -> Iterator[bytes]:
    stream = relay.Stream(Random(1).getrandbits(32), 0)
    bodies = relay.bodies_of(b"three pieces", 4)
    first, repair = relay.Piece(0, bodies[0]), relay.Repair([0, 1], relay.blend(bodies[:2]))
    messages = first, relay.Piece(2, bodies[2]), repair, relay.Mark(5), relay.Wants([0, 1], [2])
    yield script(each.encode(stream) for each in messages)


def run_probes(data: bytes) -> None:
    loops = Loops(SOURCE, Random(1), lambda port, frame: probes.decode(frame), lambda news: None)
    loops.set_ports({0: "a", 1: "b", 2: "c"})
    for _, choice, frame in steps(data):
        loops.hear(choice % 4, frame)
        loops.take_turn()


def probe_seeds() -> Iterator[bytes]:
    sent = []
    for address in (SOURCE, SOURCE + 1):
        loops = Loops(address, Random(1), lambda port, frame: sent.append(frame), print)
        loops.set_ports({0: "a", 1: "b"})
        loops.take_turn()
    yield script(sent)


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
    "probes": Target(run_probes, probe_seeds),
    "file": Target(run_file, file_seeds),
    "reports": Target(run_reports, report_seeds),
    "manifest": Target(run_manifest, manifest_seeds),
    "relay": Target(run_relay, relay_seeds),
    **dict(scheme_targets()),
}
