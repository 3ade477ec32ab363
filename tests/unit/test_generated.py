"""What must hold for every scheme on any network, tried on a few small generated ones."""

from collections import Counter

import pytest

from tests.support import Tap, layout_of, weircast
from weircast.packets.trains import Train
from weircast.schemes.registry import scheme_names
from weircast_testbed.reproduce.generated import outcomes
from weircast_testbed.scenario.generator import generate
from weircast_testbed.simulation import run


def test_a_seed_gives_one_network_in_any_process():
    assert weircast("scenarios", "--generate", 7).stdout == generate(7) != generate(8)


def test_the_networks_are_valid_and_of_every_kind():
    texts = [generate(seed) for seed in range(1, 51)]
    layouts = [layout_of(text) for text in texts]
    assert set(range(2, 11)) <= {layout.sessions["m1"].path.hops for layout in layouts}
    for word in (
        "tree",
        "mesh",
        "aqm: red",
        "droptail",
        "m3",
        "tcp",
        "udp",
        "stop",
        "loss",
        "back",
    ):
        assert 5 <= sum(word in text for text in texts) < 50, word


class Watched(run.SimulatedNetwork):
    """Counts the data that each port is offered and that comes out at its far end."""

    def __init__(self, layout):
        super().__init__(layout)
        self.offered, self.delivered = Counter(), Counter()
        for hop, port in self.ports.items():
            port.send = self._counting(self.offered, hop, port.send)
            wire = port.wire
            wire.far_end = Tap(self._counting(self.delivered, hop, wire.far_end.receive))

    def _counting(self, counts, hop, work):
        def counted(frame, *rest):
            counts[hop] += not frame.control
            if type(frame.payload) is Train:
                counts[hop.receiver, frame.payload.session] += 1
            work(frame, *rest)

        return counted


@pytest.mark.interpreted
@pytest.mark.parametrize("scheme", scheme_names())
@pytest.mark.parametrize("seed", [101, 102, 103])
def test_packets_are_conserved_and_nothing_starves_or_keeps_losing(scheme, seed, monkeypatch):
    layout = layout_of(generate(seed, most_hops=3, duration_s=12), scheme=scheme)
    network = Watched(layout)
    monkeypatch.setattr(run, "SimulatedNetwork", lambda layout: network)
    summary = run.simulate(layout).summary

    for port in network.ports.values():  # from here on, nothing new sets out
        port.send = port.send_control = lambda *_: None
    network.engine.run(until=20)
    for hop, port in network.ports.items():
        queued = sum(queue.count for queue in (port.shared, *port.queues.values()))
        dropped = sum(port.drops.values())
        missing = network.offered[hop] - network.delivered[hop] - dropped - queued
        assert missing == 0 or (missing > 0 and port.wire.state.loss), hop
    for name, session in summary["sessions"].items():
        for host, receiver in session["receivers"].items():
            arrived_bits = 8 * 1500 * network.delivered[host, layout.sessions[name].id]
            assert receiver["data_rate_bps"] * 7.5 <= arrived_bits + 8
            assert not receiver["duplicates"]

    for outcome in outcomes(layout, summary):
        assert outcome.part_of_ideal > 0.1
        assert outcome.loss < 0.2
    assert all(
        bps > 0
        for flow in layout.scenario.flows
        if not flow.stop
        for bps in summary["flows"][flow.name]["rates_bps"]
    )
