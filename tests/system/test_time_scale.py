"""A run that falls behind says so, and starts again slower where it may."""

import json
import re
from threading import Event

import pytest

from tests.support import layout_of, require
from weircast.errors import InputError, WeircastError
from weircast_testbed.comparison.compare import read_comparison, run_comparison
from weircast_testbed.emulation import attempts
from weircast_testbed.emulation.options import Options
from weircast_testbed.emulation.timescale import Costs, choose_time_scale
from weircast_testbed.results.store import read_result
from weircast_testbed.runner import run_scenario
from weircast_testbed.scenario.loading import load_scenario

SCENARIO = """
duration: 2s
switches: [a]
links:
  - {from: s, to: a, rate: 10Mbit, delay: 2ms, control_loss: 0.01%}
  - {from: a, to: r, rate: 2Mbit, delay: 2ms}
sessions: [{name: v, scheme: stpc, sources: [s], receivers: [r], params: {period: 20ms}}]
"""


def run(tmp_path, companion=None, text=SCENARIO, target="ebpf", **options):
    require(target)
    said, companion = [], companion and f"tests.system.companions:{companion}"
    options = Options(companion=companion, **options)
    result = run_scenario(layout_of(text), target, tmp_path, options, notify=said.append)
    return result.summary, said


def scales_in(said):
    return [int(line.split()[-1]) for line in said if line.startswith("time scale")]


def test_a_slower_machine_gets_a_larger_scale():
    tree, costs = load_scenario("stpc-tree"), Costs(30e-6, 150e-6, 20e-6, 100e-6)
    usual = choose_time_scale(tree, "ebpf", costs)
    slower = choose_time_scale(tree, "ebpf", Costs(*(4 * cost for cost in costs)))
    assert slower / usual == pytest.approx(4, rel=0.25)
    assert choose_time_scale(layout_of(SCENARIO), "ebpf", costs) == 1


def test_bmv2_gets_the_scale_that_a_machine_with_these_costs_could_hold():
    # Where these costs were measured, rounds were late at 30 without real-time priority.
    costs = Costs(40e-6, 417e-6, 128e-6, 611e-6)
    assert choose_time_scale(load_scenario("stpc-tree"), "bmv2", costs) >= 50


def test_control_goes_before_the_threads_that_forward_packets(tmp_path):
    text = SCENARIO.replace("period: 20ms", "period: 100ms, packet_size: 200B, initial_rate: 2Mbit")
    run(tmp_path, "note_priorities", text, "bmv2", time_scale=1)
    nodes, busiest, *others = json.loads((tmp_path / "priorities.json").read_text())
    assert busiest < nodes and nodes in others


def test_a_run_that_falls_behind_stops_early_and_ends_faithful(tmp_path):
    summary, said = run(tmp_path, "stall", pcap=True)
    scales = scales_in(said)
    assert summary["faithful"] and summary["complete"]
    assert scales[0] == 1 and scales == sorted(set(scales)) and summary["time_scale"] == scales[-1]
    assert float(re.search(r"stopped at (\S+) s, because the machine fell", said[1])[1]) < 1
    assert len(list((tmp_path / "pcap").iterdir())) == 2


def test_one_early_stall_does_not_make_the_next_attempt_crawl(tmp_path):
    _, said = run(tmp_path, "stall_once", SCENARIO.replace("2s", "0.5s"))
    assert 1 < scales_in(said)[1] <= 5


def test_ctrl_c_between_attempts_ends_the_run(tmp_path):
    stop = Event()

    def interrupt(message):
        if message.startswith("stopped at"):
            stop.set()

    require("ebpf")
    options = Options(companion="tests.system.companions:stall")
    with pytest.raises(KeyboardInterrupt):
        run_scenario(layout_of(SCENARIO), "ebpf", tmp_path, options, notify=interrupt, stop=stop)


def test_restarts_are_bounded_and_the_last_attempt_runs_to_its_end(tmp_path, monkeypatch):
    monkeypatch.setattr(attempts, "RESTARTS", 1)
    text = SCENARIO.replace("2s", "1s")
    summary, said = run(tmp_path, "stall_at_any_scale", text)
    assert len(scales_in(said)) == 2
    assert summary["complete"] and not summary["faithful"]


@pytest.mark.parametrize(("companion", "time_scale"), [("tune_and_stall", None), ("stall", 1)])
def test_a_run_that_is_tuned_or_has_a_given_scale_goes_on(companion, time_scale, tmp_path):
    summary, said = run(tmp_path, companion, time_scale=time_scale)
    assert scales_in(said) == [1] and "the machine is falling behind" in said[-1]
    assert summary["complete"] and not summary["faithful"]
    assert re.match(r"try --time-scale [23],", summary["warnings"][-1])


@pytest.mark.parametrize(
    ("companion", "news"),
    [("pause_delay_line_briefly", "frames took longer"), ("pause_delay_line_long", "stood still")],
)
def test_frames_that_wait_for_a_paused_delay_line_count(companion, news, tmp_path):
    # With no delay, no frame is on its way when the pause begins.
    text = SCENARIO.replace("2s", "1s").replace("2ms", "0ms")
    summary, _ = run(tmp_path, companion, text, time_scale=1)
    assert not summary["faithful"] and news in "".join(summary["warnings"])


@pytest.mark.alone  # it overloads both cores on purpose
def test_the_advice_follows_from_how_far_behind_the_run_was(tmp_path):
    # 25 million packets a second, where Python sends a few hundred thousand at most.
    params = "packet_size: 100B, initial_rate: 15Gbit"
    text = re.sub(r"\d+Mbit", "20Gbit", SCENARIO).replace("period: 20ms", params)
    summary, _ = run(tmp_path, text=text.replace("stpc", "branch"), time_scale=1)
    assert not summary["faithful"]
    assert int(re.match(r"try --time-scale (\d+)", summary["warnings"][-1])[1]) >= 50
    # Frames that pile up before the delay line must not pass for the network's own queue.
    is_named = any("frames took longer" in warning for warning in summary["warnings"])
    assert is_named or summary["sessions"]["v"]["receivers"]["r"]["delay_p95_s"] < 0.05


@pytest.mark.parametrize(
    ("target", "companion", "news"),
    [
        ("ebpf", "kill_delay_line", "the delay line.* was ended by a signal"),
        ("ebpf", "stop_delay_line", "the delay line.* stopped answering"),
        ("bmv2", "kill_bmv2", "simple_switch_grpc.* was ended by a signal"),
    ],
)
def test_a_process_that_dies_ends_the_run_and_is_named(target, companion, news, tmp_path):
    with pytest.raises(WeircastError, match=f"ended early: {news}"):
        run(tmp_path, companion, SCENARIO.replace("2s", "20s"), target, time_scale=1)
    summary = read_result(tmp_path).summary
    assert not summary["faithful"] and re.search(news, summary["warnings"][0])


@pytest.mark.parametrize("companion", ["stop_delay_line", "stop_delay_line_at_the_end"])
def test_a_stopped_delay_line_fails_a_run_that_has_more_to_tell_it_than_a_pipe_holds(
    companion, tmp_path
):
    events = (f"{{at: {n / 4000}s, link: [a, r], control_loss: 0.{n}%}}" for n in range(1, 7000))
    with pytest.raises(WeircastError, match=r"ended early: the delay line.* stopped answering"):
        run(tmp_path, companion, f"{SCENARIO}events: [{', '.join(events)}]", time_scale=1)


def test_a_comparison_tries_an_unfaithful_run_three_times_and_never_counts_it(tmp_path):
    require("ebpf")
    options = Options(time_scale=1, companion="tests.system.companions:stall_and_count")
    layouts = {"stpc": layout_of(SCENARIO.replace("2s", "0.5s", 1))}
    run_comparison(tmp_path, layouts, [1], "ebpf", options, None, lambda: None)
    assert (tmp_path / "stpc/tries").read_text() == "..."
    with pytest.raises(InputError, match="no run that finished and was faithful; stpc, seed 1"):
        read_comparison(tmp_path)
