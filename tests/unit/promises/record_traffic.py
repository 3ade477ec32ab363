"""Records what the nodes say to each other: each scheme's packets, IGMP, a file and a stream."""

from collections import Counter
from contextlib import closing
from random import Random
from unittest.mock import patch

import yaml

from tests.unit.promises.internals import igmp, wire
from tests.unit.promises.packets import packet_values
from tests.unit.promises.recordings import plain, write
from weircast.schemes import Exchange
from weircast.schemes.gmcc.packets import Message, Signal
from weircast.schemes.registry import find_scheme, scheme_names
from weircast.transfer.carousel import Carousel
from weircast.transfer.original import Original, open_to_send
from weircast.transfer.relay import Layer
from weircast.transfer.worker import Worker
from weircast_testbed.scenario.loading import load_scenario
from weircast_testbed.simulation.host import SimulatedHost
from weircast_testbed.simulation.run import simulate
from weircast_testbed.simulation.switch import SimulatedSwitch

_KEPT_OF_EACH_SHAPE = 4
_ROOM_BYTES = 49
# A replay must not depend on derived defaults.
_EXCHANGE_PARAMS = {"period": "100ms", "timeout": "2s", "desired": "600B", "max_rate": "1Mbit"}


def record_traffic(folder, inputs, scratch):
    frames = {}
    for name in scheme_names():
        frames |= _record_scheme(folder / "schemes", inputs / "traffic.yaml", scratch, name)
    write(folder / "igmp.json", _igmp_entries(sorted(frames)))
    write(folder / "ports.json", {"data": wire.DATA_PORT, "control": wire.CONTROL_PORT})
    write(folder / "file.json", _file(scratch))
    write(folder / "relay.json", _relay())


def _record_scheme(folder, template, scratch, name):
    """Returns the IGMP frames of the run."""
    document = yaml.safe_load(template.read_text())
    spec = document["sessions"][0]
    spec["scheme"] = name
    if find_scheme(name).exchange is not Exchange.NONE:
        spec["params"] |= _EXCHANGE_PARAMS
    (scratch / "traffic.yaml").write_text(yaml.safe_dump(document))
    layout = load_scenario(str(scratch / "traffic.yaml"))
    names = {address: node for node, address in layout.topology.addresses.items()}
    entries, frames, seen, latest_fcp = [], {}, Counter(), {}

    def note(node, way, frame, now):
        if isinstance(frame.payload, bytes):
            frames[frame.payload] = None
        elif (node, way) in {("source", "in"), ("fast", "in"), ("fast", "out")}:
            datagram = frame.payload.encode()
            values = packet_values(name, datagram)
            if values.get("kind") == wire.Kind.FCP:
                latest_fcp["answers"] = datagram.hex()
            seen[shape := (node, way, *_shape(values))] += 1
            if seen[shape] <= _KEPT_OF_EACH_SHAPE:
                role = "source" if node == "source" else "receiver"
                entry = {"at": f"{role} {way}", "time_s": now, "from": frame.source}
                entry |= latest_fcp if way == "out" else {}
                entries.append(entry | {"bytes": datagram.hex(), "values": values})

    def tap(method, way):
        def tapped(host, frame):
            note(names[host.address], way, frame, host._engine.now)
            method(host, frame)

        return tapped

    def at_switch(switch, port, frame, receive=SimulatedSwitch.receive):
        note("switch", "in", frame, None)
        receive(switch, port, frame)

    with (
        patch.object(SimulatedHost, "receive", tap(SimulatedHost.receive, "in")),
        patch.object(SimulatedHost, "send", tap(SimulatedHost.send, "out")),
        patch.object(SimulatedSwitch, "receive", at_switch),
    ):
        simulate(layout)
    session, addresses = layout.sessions[spec["name"]], layout.topology.addresses
    if name == "gmcc":  # no short run has a representative that leaves its layer
        farewell = wire.Feedback(session.id, Message(Signal.FAREWELL, 1).encode()).encode()
        entry = {"at": "source in", "time_s": entries[-1]["time_s"], "from": addresses["fast"]}
        entries.append(entry | {"bytes": farewell.hex(), "values": packet_values(name, farewell)})
    facts = {"id": session.id, "group": session.group, "params": spec["params"]}
    facts |= {"source": addresses["source"], "receiver": addresses["fast"]}
    write(folder / name / "session.json", facts)
    write(folder / name / "packets.json", entries)
    return frames


def _shape(values):
    """Packets of one shape differ only in their numbers."""
    own = next((each for each in values.values() if isinstance(each, dict)), {})
    is_set = (bool(each) for each in (*own.values(), values.get("depth_bytes")))
    kind = values["type"], values.get("kind"), values.get("flags"), own.get("signal")
    return *kind, bool(values.get("layer")), *is_set


def _igmp_entries(frames):
    """One of each kind, from each sender."""
    entries = {}
    for frame in frames:
        message, sender = igmp.decode(frame), int.from_bytes(frame[26:30])
        records = getattr(message, "records", ())
        kinds = frozenset((each.change, len(each.sources)) for each in records)
        shape = sender, kinds, len(records) > 1, bool(getattr(message, "group", 0))
        entries[shape] = {"from": sender, "bytes": frame.hex(), "values": plain(message)}
    return list(entries.values())


def _file(scratch):
    """Nearly all of these symbols are for repair, so they need decoding."""
    content, name = Random(1).randbytes(1500), "données.bin"
    (scratch / name).write_bytes(content)
    with (
        open_to_send(scratch / name) as file,
        closing(Carousel(Original(file, name, _ROOM_BYTES), Random(1), Worker)) as sender,
    ):
        count = sender.original.transfer.block_symbols
        payloads = [sender.take(0, _ROOM_BYTES, 1)[1][0] for _ in range(2 * count + 5)][count - 5 :]
    facts = {"name": name, "content": content, "room_bytes": _ROOM_BYTES}
    return plain(facts | {"payloads": payloads})


def _relay():
    datagrams = [Random(size).randbytes(size) for size in (1, 44, 45, 0, 300)]
    layer = Layer(_ROOM_BYTES, 0.1)
    for datagram in datagrams:
        layer.put(datagram, 0)
    payloads = list(iter(lambda: layer.take(0.2), None))
    return plain({"room_bytes": _ROOM_BYTES, "datagrams": datagrams, "payloads": payloads})
