"""Bridges that look for loops, on segments as an ordinary switch or a cable makes them."""

from collections import deque
from functools import partial
from random import Random

import networkx as nx
from hypothesis import given, settings
from hypothesis import strategies as st

from weircast.controller.loops import Loops
from weircast.packets import probes


class Lan:
    def __init__(self, *switches):
        """Each switch is the segment that each of its ports is on."""
        self.segments = {
            (s, p): at for s, ports in enumerate(switches) for p, at in enumerate(ports)
        }
        self.said, self.frames, self.killed = [], deque(), set()
        self.bridges = [
            Loops(1 + n, Random(n), partial(self._send, n), self.said.append)
            for n in range(len(switches))
        ]
        self._tell_ports()

    def plug(self, switch, port, segment):
        self.segments[switch, port] = segment
        if segment is None:
            del self.segments[switch, port]
        self._tell_ports()

    def run(self, turns, *, may_loop=False):
        for _ in range(turns):
            for number, bridge in enumerate(self.bridges):
                if number not in self.killed:
                    bridge.take_turn()
                    self._carry()
                assert may_loop or nx.is_forest(self.graph())

    def graph(self, *, open_only=True):
        graph = nx.MultiGraph()
        for (switch, port), segment in self.segments.items():
            graph.add_nodes_from([switch, segment])
            if not open_only or port in self.bridges[switch].open_ports:
                graph.add_edge(switch, segment)
        return graph

    def spans(self):
        count = nx.number_connected_components
        return nx.is_forest(self.graph()) and count(self.graph()) == count(
            self.graph(open_only=False)
        )

    def _tell_ports(self):
        for number, bridge in enumerate(self.bridges):
            bridge.set_ports({p: f"s{s}p{p}" for s, p in self.segments if s == number})

    def _send(self, switch, port, frame):
        self.frames.append(((switch, port), frame))

    def _carry(self):
        for _ in range(20_000):
            if not self.frames:
                return
            sender, frame = self.frames.popleft()
            for (switch, port), segment in self.segments.items():
                if segment == self.segments[sender] and (switch, port) != sender:
                    self._arrive(switch, port, frame)
        raise AssertionError("probes storm")

    def _arrive(self, switch, port, frame):
        bridge = self.bridges[switch]
        if frame[:6] in (probes.destination(0), probes.destination(1 + switch)):
            if switch not in self.killed:
                bridge.hear(port, frame)
        elif port in bridge.open_ports:
            self.frames += (((switch, other), frame) for other in bridge.open_ports - {port})


SWITCHES = st.lists(
    st.lists(st.sampled_from("abcdef"), min_size=1, max_size=4), min_size=1, max_size=6
)


@settings(max_examples=25)
@given(SWITCHES, st.randoms(use_true_random=False))
def test_any_network_becomes_a_spanning_tree_with_no_moment_of_storm(switches, random):
    lan = Lan(*switches)
    lan.run(20)
    assert lan.spans()
    (switch, port), segment = random.choice(list(lan.segments.items()))
    lan.plug(switch, 9, random.choice("abcdef"))
    lan.run(20)
    assert lan.spans()
    lan.plug(switch, port, None)
    lan.run(40)
    assert lan.spans(), segment


def test_the_highest_address_blocks_and_opens_again_and_says_both():
    lan = Lan("ab", "bc", "ca")
    lan.run(10)
    assert lan.said == ["warning: there is a loop between s2p0 and s2p1, so s2p1 is blocked"]
    for bridge in lan.bridges:
        bridge.stations_moved = False
    lan.plug(0, 1, None)
    lan.run(15)
    assert lan.said[1:] == ["s2p1 is open again, since its loop is gone"]
    assert all(bridge.stations_moved for bridge in lan.bridges)


def test_a_new_cable_is_blocked_and_not_the_one_in_use():
    lan = Lan("a", "a")
    lan.plug(1, 5, "b")
    lan.plug(1, 0, None)
    lan.plug(0, 5, "b")
    lan.run(10)
    lan.plug(1, 0, "a")
    lan.run(10)
    assert (lan.bridges[1].open_ports, lan.bridges[1].blocked_ports) == ({5}, {0})


def test_a_port_stays_blocked_while_another_switchs_controller_is_down():
    lan = Lan("ab", "bc", "ca")
    lan.run(10)
    lan.killed = {0, 1}
    lan.run(50)
    assert lan.bridges[2].blocked_ports == {1}


def test_a_loop_that_is_made_elsewhere_is_broken_in_one_turn():
    lan = Lan("ab")
    lan.run(10)
    lan.segments[0, 1] = "a"
    lan.run(1, may_loop=True)
    assert lan.spans()


def test_a_host_cannot_block_a_port_that_it_is_not_on():
    lan = Lan("ab")
    lan.run(10)
    lan.bridges[0].take_turn()
    (_, overheard), _ = lan.frames
    for token in range(100):
        lan.bridges[0].hear(0, probes.decode(overheard)._replace(token=token).encode())
    lan.bridges[0].hear(0, overheard[:30])
    assert lan.bridges[0].open_ports == {0, 1}
    lan.bridges[0].hear(0, overheard)
    assert lan.said == ["warning: there is a loop behind s0p0, so s0p0 is blocked"]
