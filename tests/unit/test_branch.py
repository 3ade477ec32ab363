from collections import Counter

import pytest

from tests.support import case_text, layout_of, simulate_text
from weircast.controller.controller import PERIODS_PER_MEASUREMENT
from weircast.controller.shares import fair_rate
from weircast.packets.trains import Train
from weircast.packets.wire import Data
from weircast_testbed.experiment import Experiment
from weircast_testbed.simulation.frames import Frame
from weircast_testbed.simulation.network import SimulatedNetwork

PORT = """
duration: 6s
measure_from: 3s
switches: [s1]
links:
  - {from: a, to: s1, rate: 100Mbit, delay: 2ms}
  - {from: b, to: s1, rate: 100Mbit, delay: 2ms}
  - {from: s1, to: r, rate: 4Mbit, delay: 15ms}
"""


def session(name, source, params=""):
    keys = f"name: {name}, scheme: branch, sources: [{source}], receivers: [r]"
    return f"{{{keys}, params: {{{params}}}}}"


def parts_of_the_port(sessions, flows=""):
    summary = simulate_text(f"{PORT}sessions: [{sessions}]\nflows: [{flows}]").summary
    rates = [each["receivers"]["r"]["rate_bps"] for each in summary["sessions"].values()]
    rates += [sum(flow["rates_bps"]) for flow in summary["flows"].values()]
    return [rate_bps / 4e6 for rate_bps in rates]


@pytest.mark.parametrize(
    ("others", "expected"),
    [([], 12), ([(2, 1)], 10), ([(12, 1)], 6), ([(12, 1), (2, 1)], 5), ([(12, 3)], 3)],
)
def test_fair_rate(others, expected):
    assert fair_rate(12, 1, others) == expected


@pytest.mark.parametrize(("share", "count"), [(20, 1), (50, 8), (80, 2)])
def test_a_session_holds_its_share_against_tcp(share, count):
    flow = f"{{name: t, kind: tcp, from: b, to: r, count: {count}, start: 1s}}"
    parts = parts_of_the_port(session("x", "a", f"share: {share}%"), flow)
    assert parts == pytest.approx([share / 100, 1 - share / 100], abs=0.03)


@pytest.mark.parametrize(
    ("flow", "expected"),
    [("kind: udp, rate: 800kbit", [0.79, 0.2]), ("kind: tcp, stop: 2s", [1, 0])],
)
def test_a_session_borrows_what_is_idle(flow, expected):
    parts = parts_of_the_port(session("x", "a"), f"{{name: f, from: b, to: r, {flow}}}")
    assert parts == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(
    ("params", "expected"), [("", [0.5, 0.5]), ("max_rate: 1Mbit", [0.74, 0.25])]
)
def test_sessions_share_equally_what_they_both_want(params, expected):
    late = session("y", "{host: b, start: 1s}", params)
    assert parts_of_the_port(f"{session('x', 'a')}, {late}") == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("scheme", ["damped", "branch", "spid", "stpc"])
@pytest.mark.parametrize("count", [4, 25])
def test_sessions_that_start_together_take_a_share_each_from_the_start(scheme, count):
    others = "".join(f"  - {session(f'x{n}', 'src')}\n" for n in range(count - 4))
    summary = simulate_text(case_text("start-together") + others, scheme=scheme).summary
    assert summary["links"]["s1>r"]["utilization"] > 0.85
    for each in summary["sessions"].values():
        assert each["receivers"]["r"]["loss"] == 0
        share_bps = summary["links"]["s1>r"]["rate_bps"] / count
        assert each["receivers"]["r"]["rate_bps"] == pytest.approx(share_bps, rel=0.05)


def test_an_idle_session_leaves_the_whole_port_to_the_other():
    idle = session("y", "{host: b, stop: 1s}")
    assert parts_of_the_port(f"{session('x', 'a')}, {idle}") == pytest.approx([1, 0], abs=0.02)


@pytest.mark.parametrize("scheme", ["damped", "branch", "spid", "stpc"])
@pytest.mark.parametrize("count", [1, 3])
def test_a_lone_small_frame_gets_past_sessions_that_fill_the_port(scheme, count):
    """One measurement sees it waiting, and it has left by the next."""
    sessions = ", ".join(session(f"x{n}", "a", "period: 20ms") for n in range(count))
    layout = layout_of(f"{PORT}sessions: [{sessions}]".replace("branch", scheme))
    network = SimulatedNetwork(layout)
    Experiment(layout, network).start()
    (port,) = (port for hop, port in network.ports.items() if hop.label == "s1>r")
    for sent_at in (2.0, 3.01, 4.02, 5.03):
        network.engine.run(until=sent_at)
        port.send_plainly(
            Frame(0, network.hosts["r"].address, 60, Train.of(Data(*[0] * 5, b"", b"")))
        )
        network.engine.run(until=sent_at + 2 * PERIODS_PER_MEASUREMENT * 0.02)
        assert not port.shared.count


def test_headroom_is_added_once_however_long_the_path():
    receiver = simulate_text(case_text("ten-hops")).summary["sessions"]["m"]["receivers"]["r"]
    assert receiver["loss"] < 0.03
    assert receiver["rate_bps"] > 0.99 * 3e6


class LayerCounter(Counter):
    def accept(self, source, train, now):
        self[train.first.layer] += train.count * (now > 1)

    def __bool__(self):
        return True


def test_a_slow_branch_loses_the_highest_layers_first():
    layout = layout_of("""
        duration: 3s
        switches: [s1]
        links:
          - {from: src, to: s1, rate: 100Mbit, delay: 2ms}
          - {from: s1, to: slow, rate: 3Mbit, delay: 5ms}
          - {from: s1, to: fast, rate: 6Mbit, delay: 5ms}
        sessions:
          - {name: s, scheme: branch, sources: [src], receivers: [slow, fast], params: {layers: 3}}
    """)
    network = SimulatedNetwork(layout)
    experiment = Experiment(layout, network)
    experiment.start()
    slow, fast = experiment.receivers
    slow.sink, fast.sink = LayerCounter(), LayerCounter()
    network.engine.run(until=3)
    kept = [slow.sink[layer] / fast.sink[0] for layer in range(3)]
    assert kept == pytest.approx([1, 0.46, 0], abs=0.03)
