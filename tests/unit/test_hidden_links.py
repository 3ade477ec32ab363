"""Schemes find the links that nobody configured, in simulation."""

import re
from dataclasses import replace
from itertools import accumulate
from random import Random
from types import SimpleNamespace

import pytest
from rich.console import Console

from tests.support import Tap, case_text, layout_of, simulate_text
from weircast.api.dashboard import dashboard
from weircast.api.metrics import exposition
from weircast.api.sampling import Sample
from weircast.api.v1 import control_pb2 as pb
from weircast.packets import stamps
from weircast.packets.wire import Control
from weircast.paths.rivals import Rivals
from weircast.schemes import Queueing
from weircast.schemes.registry import find_scheme
from weircast_testbed.experiment import Experiment
from weircast_testbed.recording.series import Key
from weircast_testbed.reproduce.hidden_links import HiddenLink, reaction, shares
from weircast_testbed.results.report import write_report
from weircast_testbed.results.store import write_result, write_scenario
from weircast_testbed.simulation.frames import Frame
from weircast_testbed.simulation.network import SimulatedNetwork

LINK = HiddenLink(mbps=2, rtt_ms=40, queue_bdps=2, aqm="droptail")
WITH_FCPS = "branch", "damped", "stpc", "fpc", "spid", "spi"


def network(links, sessions, more="", duration_s=6, from_s=3):
    """A link is `from to Mbit/s`. Names that start with s are switches, and with p plain ones."""
    rows = [link.split() for link in links.split(",")]
    names = sorted({name for row in rows for name in row[:2] if name[0] in "sp"})
    links = ", ".join(f"{{from: {a}, to: {b}, rate: {n}Mbit, delay: 3ms}}" for a, b, n in rows)
    return (
        f"duration: {duration_s}s\nmeasure_from: {from_s}s\nswitches: {names}\n"
        f"plain: {[name for name in names if name[0] == 'p']}\n"
        f"links: [{links}]\nsessions: [{sessions}]\n{more}"
    )


def session(scheme, receivers="r", sources="a", name="v", params=""):
    ends = f"sources: [{sources}], receivers: [{receivers}]"
    return f"{{name: {name}, scheme: {scheme}, {ends}, params: {{{params}}}}}"


def mbps(result):
    sessions = result.summary["sessions"].values()
    return [each["rate_bps"] / 1e6 for own in sessions for each in own["receivers"].values()]


def drops(result, link):
    return result.summary["links"][link]["drops"]


@pytest.mark.parametrize("scheme", WITH_FCPS)
def test_alone_a_session_fills_the_link_and_loses_nothing(scheme):
    # FPC's fixed gain takes ten seconds to climb back from the queue that the start left.
    figures = shares(simulate_text(LINK.scenario(scheme, 15, 11)))
    assert figures["session"] > 0.85 and figures["loss"] == 0


@pytest.mark.parametrize("scheme", ["branch", "damped"])
@pytest.mark.parametrize("link", [HiddenLink(3, 20, 0.5, "red"), HiddenLink(2, 150, 4, "droptail")])
def test_short_and_long_queues_are_found_and_a_halving_is_followed(link, scheme):
    figures = shares(simulate_text(link.alone(scheme)))
    assert figures["session"] > 0.85 and figures["loss"] < 0.03
    assert reaction(simulate_text(link.halved(scheme)))["round_trips"] < 20


@pytest.mark.parametrize(
    ("scheme", "cc"), [("branch", "cubic"), ("damped", "reno"), ("stpc", "reno"), ("spid", "cubic")]
)
def test_beside_one_tcp_flow_each_gets_30_percent(scheme, cc):
    figures = shares(simulate_text(LINK.beside(scheme, cc, 1)))
    assert min(figures["session"], figures["flow"]) > 0.3


def test_beside_four_flows_a_session_takes_under_twice_their_mean():
    assert 0.5 < shares(simulate_text(LINK.beside("branch", "reno", 4)))["ratio"] < 2


def test_tcp_is_noticed_in_a_queue_of_three_frames():
    link = HiddenLink(mbps=7, rtt_ms=5, queue_bdps=0.5, aqm="droptail")
    flow = "flows: [{name: tcp, kind: tcp, cc: cubic, from: server, to: r, start: 1s}]"
    figures = shares(simulate_text(link.scenario("damped", 12, 5, flow)))
    assert min(figures["session"], figures["flow"]) > 0.3
    assert (
        reaction(simulate_text(link._replace(mbps=3, rtt_ms=12).halved("damped")))["round_trips"]
        < 20
    )


def test_tcp_keeps_its_part_of_a_short_queue_that_paced_packets_slip_into():
    link = HiddenLink(mbps=1.2, rtt_ms=25, queue_bdps=0.8, aqm="droptail")
    figures = shares(simulate_text(link.beside("branch", "cubic", 1)))
    assert min(figures["session"], figures["flow"]) > 0.3


@pytest.mark.interpreted
def test_drains_that_a_radio_upsets_leave_a_claim_by_which_tcp_can_be_found():
    rivals = Rivals()
    rivals.follow(5e6)
    for _ in range(30):
        rivals.judge(SimpleNamespace(was_upset=True), 0, 0)
    assert rivals.claim_bps == pytest.approx(5e5)
    assert rivals.own_wait_s < 0.05


@pytest.mark.parametrize("scheme", ["branch", "damped"])
@pytest.mark.parametrize(("link_mbps", "rtt_ms", "flows"), [(1.5, 100, 1), (5, 40, 4)])
def test_under_fq_codel_a_session_keeps_to_its_share(scheme, link_mbps, rtt_ms, flows):
    link = HiddenLink(link_mbps, rtt_ms, 4, "fq_codel")
    figures = shares(simulate_text(link.beside(scheme, "reno", flows)))
    assert figures["of_equal_part"] == pytest.approx(1, rel=0.15)
    assert figures["own_loss"] < 0.04


@pytest.mark.parametrize("scheme", ["damped", "stpc", "spid"])
def test_a_default_min_rate_gives_way_to_a_slow_path_further_down(scheme):
    links = "a s1 100, s1 s2 100, s2 p 100, p r 0.5"
    result = simulate_text(network(links, session(scheme), duration_s=30, from_s=20))
    assert drops(result, "s1>s2") == drops(result, "s2>p") == 0
    assert mbps(result) == pytest.approx([0.5], rel=0.15)


def test_small_packets_hold_their_share_of_a_hidden_queue():
    small = session("damped", params="packet_size: 400B")
    flow = "flows: [{name: tcp, kind: tcp, from: a, to: r}]"
    result = simulate_text(network("a s 50, s p 12, p r 6", small, flow, duration_s=14, from_s=6))
    assert 0.3 < mbps(result)[0] / 6 < 0.7


def test_the_link_is_taken_back_when_tcp_ends():
    flow = "flows: [{name: tcp, kind: tcp, from: server, to: r, start: 1s, stop: 7s}]"
    assert shares(simulate_text(LINK.scenario("branch", 13, 10, flow)))["session"] > 0.95


@pytest.mark.parametrize("scheme", ["branch", "damped", "spid"])
@pytest.mark.parametrize(
    ("links", "sources", "hidden"),
    [
        ("a p 50, p r 2", "a", "p>r"),
        ("a s 50, s p 9, p s2 2, s2 r 9", "a", "p>s2"),
        ("a s 50, b s 50, s p 9, p s2 2, s2 r 9", "a, b", "p>s2"),
        ("a p 50, b p 50, p s 2, s r 9", "a, b", "p>s"),
    ],
    ids=["no switch", "between switches", "two sources", "two first hops"],
)
def test_the_link_may_be_on_any_hop(scheme, links, sources, hidden):
    result = simulate_text(network(links, session(scheme, sources=sources), duration_s=8, from_s=5))
    assert mbps(result) == pytest.approx([2], rel=0.05)
    assert drops(result, hidden) == 0


def test_each_branch_gets_its_own_hidden_rate_and_thinning_is_no_congestion():
    links = "a s 9, s p 9, p s2 4, s2 fast 9, s2 p2 9, p2 low 1"
    result = simulate_text(network(links, session("branch", "fast, low")))
    assert mbps(result) == pytest.approx([4, 1], rel=0.05)
    assert Key("switch", "v", "s2>fast", "learned_bps") not in result.series


@pytest.mark.parametrize(("stay", "expected"), [("start: 1s", 1), ("stop: 1s", 4)])
def test_a_port_follows_its_slowest_receiver_as_that_comes_and_goes(stay, expected):
    receivers = f"r, {{host: low, {stay}}}"
    result = simulate_text(network("a s 9, s p 9, p r 4, p low 1", session("damped", receivers)))
    assert mbps(result)[0] == pytest.approx(expected, rel=0.05)


def test_feedback_from_200_receivers_is_under_5_percent_of_the_session():
    links = ["a s 9", "s p 9", *(f"p p{n} 9" for n in range(10))]
    links += [f"p{n % 10} r{n} {2 if n == 77 else 3 + n % 5}" for n in range(200)]
    receivers = ", ".join(f"r{n}" for n in range(200))
    text = network(",".join(links), session("branch", receivers), duration_s=3, from_s=1)
    links = simulate_text(text).summary["links"]
    assert links["s>p"]["rate_bps"] == pytest.approx(2e6, rel=0.05)
    assert links["p>s"]["rate_bps"] < 0.05 * links["s>p"]["rate_bps"]  # IGMP included


@pytest.mark.parametrize("loss", ["loss: 5%", "loss: 5%, loss_burst: 4"])
@pytest.mark.parametrize("scheme", ["branch", "damped"])
def test_random_loss_is_no_congestion(scheme, loss):
    text = network("a s 9, s r 4", session(scheme), from_s=0)
    result = simulate_text(text.replace("rate: 4Mbit", f"rate: 4Mbit, {loss}"))
    assert result.summary["links"]["s>r"]["utilization"] > 0.9


@pytest.mark.parametrize("seed", [1, 2])
def test_a_radio_that_keeps_stalling_stays_busy(seed, tmp_path):
    random = Random(seed)
    gaps_ms = (random.choice([0, 1] * 40 + [3] * 19 + [random.randrange(100)]) for _ in range(9000))
    (trace := tmp_path / "radio").write_text("\n".join(map(str, accumulate(gaps_ms))))
    radio = f"trace: {trace}, delay: 15ms, back: {{rate: 5Mbit}}"
    text = network("a s 40, s p 40, p r 2", session("branch"), duration_s=12, from_s=2)
    summary = simulate_text(text.replace("rate: 2Mbit, delay: 3ms", radio)).summary
    assert summary["links"]["p>r"]["utilization"] > 0.78
    assert summary["sessions"]["v"]["receivers"]["r"]["delay_p95_s"] < 0.3


@pytest.mark.parametrize("scheme", ["damped", "spid"])
def test_the_default_queue_shrinks_with_the_learned_rate(scheme):
    text = network("a s 40, s p 20, p r 2", session(scheme), duration_s=10, from_s=6)
    summary = simulate_text(text.replace("3ms", "10ms")).summary
    assert summary["sessions"]["v"]["receivers"]["r"]["delay_p95_s"] < 0.2


def test_an_outage_is_no_congestion():
    events = "events: [{at: 2s, link: [p, r], up: false}, {at: 3s, link: [p, r], up: true}]"
    assert shares(simulate_text(LINK.scenario("damped", 5, 4, events)))["session"] > 0.95


def test_what_came_while_a_switch_had_no_branch_is_not_loss():
    stays = "near, {host: r, stop: 1s}, {host: r, start: 2s}"
    text = network("a s 9, s near 4, s s2 4, s2 r 4", session("branch", stays), duration_s=4)
    result = simulate_text(text.replace("delay: 3ms", "delay: 40ms"))
    assert mbps(result) == pytest.approx([4, 4], rel=0.02)
    assert not [key for key in result.series if key.metric == "learned_bps"]


def test_sessions_of_one_host_share_its_link():
    result = simulate_text(case_text("uplink-two-sessions"))
    assert mbps(result) == pytest.approx([2, 2], rel=0.1)
    assert drops(result, "src>s") == 0


@pytest.mark.parametrize("start_s", [1, 2, 3])
@pytest.mark.parametrize("link_mbps", [3, 8])
def test_a_session_that_starts_later_gets_half_and_does_not_fill_the_queue(link_mbps, start_s):
    both = (session("branch", "r", f"{{host: a, start: {n}s}}", f"v{n}") for n in (0, start_s))
    text = network(f"a s {link_mbps}, s r 9", ", ".join(both), duration_s=22, from_s=14)
    result = simulate_text(text)
    assert min(mbps(result)) > 0.75 * link_mbps / 2
    assert drops(result, "a>s") == 0


def test_three_sessions_that_start_apart_share_their_hosts_link():
    all_three = (session("branch", "r", f"{{host: a, start: {n}s}}", f"v{n}") for n in (0, 2, 4))
    result = simulate_text(network("a s 3, s r 9", ", ".join(all_three), duration_s=30, from_s=20))
    assert min(mbps(result)) > 0.75
    assert drops(result, "a>s") == 0


def test_sessions_of_different_schemes_that_start_together_share_their_hosts_link():
    all_three = (session(scheme, name=scheme) for scheme in ("branch", "damped", "spid"))
    result = simulate_text(network("a s 6, s r 20", ", ".join(all_three), duration_s=20, from_s=10))
    assert min(mbps(result)) > 0.7 * max(mbps(result)) and sum(mbps(result)) > 0.9 * 6
    assert drops(result, "a>s") == 0


def test_a_host_leaves_room_for_its_tcp():
    result = simulate_text(case_text("uplink-tcp"))
    assert min(mbps(result)[0] * 1e6, *result.summary["flows"]["t"]["rates_bps"]) > 0.3 * 4e6


@pytest.mark.parametrize("links", ["a p 9, p r 1", "a s 9, s p 9, p r 1"])
def test_not_even_min_rate_overloads_a_path(links):
    result = simulate_text(network(links, session("damped", params="min_rate: 4Mbit")))
    assert mbps(result) == pytest.approx([1], rel=0.05)
    assert drops(result, "p>r") == 0


@pytest.mark.parametrize("scheme", ["branch", "damped", "spid"])
def test_a_port_that_returns_no_feedback_is_slowed_alone(scheme):
    event = "events: [{at: 1s, link: [s, mute], control_loss: 100%}]"
    own = session(scheme, "r, mute", params="min_rate: 100kbit")
    result = simulate_text(network("a s 9, s r 2, s mute 2", own, event, 7, 4))
    assert mbps(result) == pytest.approx([2, 0.1], rel=0.1)


@pytest.mark.parametrize("scheme", ["flmcc", "gmcc"])
def test_a_lowest_layer_that_overloads_the_path_is_left(scheme, tmp_path):
    own = session(scheme, params="min_rate: 1Mbit")
    result = simulate_text(network("a s 9, s p 9, p r 0.4", own, duration_s=15, from_s=11))
    assert result.summary["links"]["p>r"]["utilization"] < 0.05
    assert "lower base_rate or min_rate" in result.summary["warnings"][0]
    assert "its circuit breaker" in report_of(result, tmp_path)


def report_of(result, folder):
    write_scenario(folder, result.layout)
    write_result(folder, result)
    return write_report(folder, result).read_text()


@pytest.mark.parametrize(
    ("links", "words"),
    [("a s 9, s p 9, p r 2", "s&gt;p learned 1.9"), ("a p 9, p r 2", "a learned 1.9")],
)
def test_the_report_names_the_bottleneck_and_plots_what_was_learned(links, words, tmp_path):
    page = report_of(simulate_text(network(links, session("branch"))), tmp_path)
    assert all(each in page for each in ("an unconfigured bottleneck", "Learned rates", words))


def test_the_report_blames_the_slower_receiver_behind_the_same_port(tmp_path):
    text = network("a s 9, s p 9, p r 4, p low 1", session("branch", "r, low"))
    page = report_of(simulate_text(text), tmp_path)
    assert "a slower sibling" in page and "left capacity unused" not in page


def test_watch_and_the_metrics_show_the_learned_rate_and_name_the_limit():
    simulated, experiment = started(network("a s 9, s p 9, p r 2", session("branch")))
    simulated.engine.run(until=3)
    readings = list(experiment.controllers["s"].readings())
    text = exposition([Sample("s", "switch", 3, readings)]).decode()
    assert 'port="s>p",role="switch",session="v",value="unconfigured bottleneck"' in text
    (learned,) = (line for line in text.splitlines() if line.startswith("weircast_learned_bps{"))
    assert float(learned.split()[-1]) == pytest.approx(2e6, rel=0.1)
    telemetry = pb.Telemetry()
    sample = telemetry.samples.add(node="s", role=pb.ROLE_SWITCH)
    for name, metric, value, port, *_ in readings:
        content = {"text" if isinstance(value, str) else "number": value}
        sample.readings.add(session=name, metric=metric, port=port, **content)
    console = Console(width=120)
    with console.capture() as captured:
        console.print(dashboard(telemetry, telemetry))
    assert re.search(r"unconfigured bottleneck +(1\.9|2)[\d.]*Mbit", captured.get())


@pytest.mark.parametrize("scheme", ["branch", "damped", "spid"])
@pytest.mark.parametrize("links", ["a s 9, s r 2", "a p 9, p r 2"])
def test_a_receiver_that_claims_a_path_of_nothing_only_slows_the_session(scheme, links):
    def lie(bcp):
        flags = bcp.flags | stamps.LIMITED
        return bcp._replace(rate_bytes_per_s=0, receivers=0, sources=0, flags=flags)

    simulated, experiment = started(network(links, session(scheme)))
    rewrite_control(simulated.hosts["r"].uplink, lie)
    assert 0 < rates_bps(simulated, experiment.receivers, 4, 8)[0] < 0.05e6


def rewrite_control(port, change):
    deliver = port.wire.far_end.receive

    def tampered(frame):
        if isinstance(frame.payload, Control):
            payload = change(frame.payload)
            frame = Frame(frame.source, frame.destination, frame.size, payload, control=True)
        deliver(frame)

    port.wire.far_end = Tap(tampered)


def rates_bps(simulated, receivers, start_s, stop_s):
    simulated.engine.run(until=start_s)
    before = {each: each.received_bytes for each in receivers}
    simulated.engine.run(until=stop_s)
    return [8 * (each.received_bytes - n) / (stop_s - start_s) for each, n in before.items()]


def started(text):
    layout = layout_of(text)
    simulated = SimulatedNetwork(layout)
    experiment = Experiment(layout, simulated)
    experiment.start()
    return simulated, experiment


def test_every_receiver_answers_a_session_that_has_no_queue_of_its_own(monkeypatch):
    shared = replace(find_scheme("damped"), queueing=Queueing.SHARED)
    monkeypatch.setattr("weircast_testbed.scenario.schemes.find_scheme", lambda name: shared)
    links = "a s 2, s p 9, p r 9, p q 9"
    simulated, experiment = started(network(links, session("damped", "r, q")))
    answers = {"r": [], "q": []}
    for host, own in answers.items():
        rewrite_control(simulated.hosts[host].uplink, lambda bcp, own=own: own.append(bcp) or bcp)
    simulated.engine.run(until=2)
    assert min(map(len, answers.values())) >= experiment.sources[0].rounds - 2 > 20
