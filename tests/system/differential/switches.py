"""A real data plane and the simulated one, set up alike and driven in the same way."""

import select
import struct
from functools import partial
from ipaddress import IPv4Network
from pathlib import Path

from scapy.utils import checksum

from tests.frames import number, unicast
from tests.paths import by_port, untimed_arrival
from tests.support import tapped_port
from tests.system.differential.generator import CAMERA, INGRESS_PORTS, STREAMS
from weircast.dataplane.base import OTHER_GROUPS, Group, Meter, Port
from weircast.packets import wire
from weircast.packets.limits import MAX_PORTS
from weircast.packets.stamps import STAMPED, Stamp
from weircast.packets.trains import Train
from weircast.schemes.base import Queueing
from weircast_testbed.emulation.rig import SWITCH_ADDRESS, add_cables, open_rig, raw_socket
from weircast_testbed.scenario.links import LinkState
from weircast_testbed.simulation.engine import Engine
from weircast_testbed.simulation.frames import Frame, igmp_frame
from weircast_testbed.simulation.switch import SimulatedSwitch

MARKER = bytes(unicast("10.1.30.1", id=0xFFFF))
MARKER_PORT = 30
PORT = Port("", 10e9, 1_000_000)
OPEN_PORTS, ROUTERS = frozenset(range(MAX_PORTS)) - {8}, frozenset({2, 29})
_PACKET_IGNORE_OUTGOING, _PACKET_AUXDATA = (263, 23), (263, 8)
_HAS_TAG = 0x10


def install(dataplane, routes):
    for port in (*INGRESS_PORTS, MARKER_PORT):
        dataplane.set_route(IPv4Network(routes.format(port)), port)
    for stream, upstream, ports in STREAMS:
        # Layer 200 can never pass a thinning meter, and layer 1 always can.
        step_bytes = 600_000 if stream.queueing is Queueing.METERED else 0
        stream.install(dataplane, ports, Meter(10e9, 10**8, step_bytes), upstream)
    dataplane.set_group(Group(number(CAMERA), 1023, frozenset({0, 7, 31}), {7: Meter(0, 0)}))


def counters(dataplane):
    metered = [(s.queue, ports) for s, _, ports in STREAMS if s.queueing is Queueing.METERED]
    thinned = [dataplane.thinned(queue, port) for queue, ports in metered for port in ports]
    paths = [untimed_paths(dataplane, *each) for each in STREAMS]
    groups = dataplane.group_loads([(slot, port) for slot in (0, 1023) for port in (0, 2, 7, 31)])
    return dict(dataplane.drops()), thinned, paths, groups


def untimed_paths(dataplane, stream, _, ports):
    _, arrival, reports = dataplane.paths(stream.id, frozenset(ports))
    return untimed_arrival(arrival), by_port(reports)


def untimed(packet):
    stamp = isinstance(packet, wire.Control) and packet.kind is wire.Kind.FCP and Stamp.of(packet)
    if not stamp:
        return packet.first if isinstance(packet, Train) else packet
    stamp.time_us = stamp.rtt_units = 0
    return stamp.into(packet)


def timeless(frame):
    """A stamped FCP without its times. Its checksum depends on them, so is checked here."""
    is_fcp = len(frame) >= 70 and frame[12:15] + frame[23:24] == b"\x08\x00\x45\x11"
    is_fcp = is_fcp and frame[30] >> 4 == 14 and frame[36:38] == wire.CONTROL_PORT.to_bytes(2)
    if not (is_fcp and frame[69] & STAMPED and not frame[21] and not frame[20] & 0x1F):
        return frame
    assert checksum(frame[26:70] + bytes([0, 17, 0, 36])) == 0, frame.hex()
    return frame[:40] + bytes(2) + untimed(wire.decode(frame[42:70])).encode() + frame[70:]


def with_tag(frame, ancillary):
    """The kernel takes a VLAN tag off, and tells of it apart."""
    status, tag, tag_type = struct.unpack("I12xHH", ancillary[0][2])
    return frame[:12] + struct.pack("!HH", tag_type, tag) * bool(status & _HAS_TAG) + frame[12:]


class RealSwitch:
    def __init__(self, target, stack):
        self.is_bridge = False
        cables = add_cables(target, MAX_PORTS)
        ends = [theirs for theirs, _ in cables]
        self.rig = stack.enter_context(open_rig(target, [PORT] * MAX_PORTS, ends))
        self.sockets = [raw_socket(ours) for _, ours in cables]
        for sock in self.sockets:
            sock.setsockopt(*_PACKET_IGNORE_OUTGOING, 1)
            sock.setsockopt(*_PACKET_AUXDATA, 1)
        self.rig.do(partial(install, routes="10.1.{}.0/24"))

    def become_a_bridge(self):
        self.is_bridge = True
        for name in Path("/proc/sys/net/bridge").glob("bridge-nf-call-*"):
            name.write_text("0")  # netfilter would drop broken IP packets, and trim padding
        self.rig.do(lambda dataplane: dataplane.set_bridge(OPEN_PORTS))
        self.rig.do(lambda dataplane: dataplane.set_group(Group(OTHER_GROUPS, 0, ROUTERS, {})))
        # The marker's destination must be known, or it would be flooded.
        self.sockets[MARKER_PORT].send(MARKER[6:12] + MARKER[:6] + MARKER[12:])
        for sock in (self.sockets[port] for port in OPEN_PORTS - {MARKER_PORT}):
            assert select.select([sock], [], [], 5)[0] and sock.recv(2048)

    def exchange(self, port, frame, at_least):
        """The frames that come of one. A marker that follows it shows when ingress is done."""
        self.sockets[port].send(frame)
        self.sockets[0 if port == 8 and self.is_bridge else port].send(MARKER)
        outputs, marked = [], False
        while True:
            timeout_s = 0 if marked and len(outputs) >= at_least else 2
            ready = select.select(self.sockets, [], [], timeout_s)[0]
            if not ready:
                return sorted(outputs)
            for sock in ready:
                output = self.sockets.index(sock), with_tag(*sock.recvmsg(2048, 64)[:2])
                if output[0] == MARKER_PORT and output[1][:20] == MARKER[:20]:
                    marked = True
                else:
                    is_bridged = output[1] == frame  # and so as damaged as it was sent
                    outputs.append(output if is_bridged else (output[0], timeless(output[1])))

    def records(self):
        rounds = [self.rig.rounds.get()[:4] for _ in range(self.rig.rounds.qsize())]
        punted = [self.rig.igmp.get() for _ in range(self.rig.igmp.qsize())]
        return rounds, sorted(punted), *self.rig.do(counters)


def as_simulated(frame):
    """All of a frame that the simulator models."""
    if frame[23] == 2:
        return igmp_frame(frame)
    source, destination, from_port, to_port = struct.unpack_from("!IIHH", frame, 26)
    control = wire.CONTROL_PORT in (from_port, to_port)
    packet = wire.decode(frame[42:]) if control or to_port == wire.DATA_PORT else None
    packet = Train.of(packet) if isinstance(packet, wire.Data) else packet
    simulated = Frame(source, destination, len(frame), packet, control)
    return simulated.with_mark() if frame[15] & 3 == 3 else simulated


def gist(port, frame):
    return port, frame.source, frame.destination, frame.size, untimed(frame.payload)


class ModelSwitch:
    def __init__(self):
        self.engine, self.outputs, self.rounds, self.punted = Engine(0.0), [], [], []
        self.switch = SimulatedSwitch(self.engine, SWITCH_ADDRESS)
        for port in range(MAX_PORTS):
            state, deliver = LinkState(PORT.rate_bps, 0, 0), partial(self.deliver, port)
            self.switch.ports.append(tapped_port(self.engine, PORT, state, deliver))
        self.switch.listen(self)
        install(self.switch, "10.1.{}.5/32")

    def deliver(self, port, frame):
        self.outputs.append(gist(port, frame))

    def on_round(self, event):
        self.rounds.append(event[:4])

    def on_igmp(self, port, frame):
        self.punted.append((port, frame))

    def exchange(self, port, frame):
        self.outputs = []
        self.switch.receive(port, as_simulated(frame))
        self.engine.run(self.engine.now + 1e-3)
        return sorted(self.outputs)

    def records(self):
        return self.rounds, sorted(self.punted), *counters(self.switch)
