"""The receiver's law, fed packets by hand."""

import math
from collections import Counter
from contextlib import suppress
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from weircast.packets.wire import U32, Data, WireError
from weircast.packets.wrapping import timestamp_us
from weircast.schemes import Context, Send, Subscribe
from weircast.schemes.gmcc import GMCC, GmccParams
from weircast.schemes.gmcc.joining import BY_HYPOTHETICAL_TAF, BY_SHIFTING, BY_TAF
from weircast.schemes.gmcc.leaving import LEAVE, LEAVE_BY_RATE
from weircast.schemes.gmcc.packets import NOBODY, Message, Notice, Signal
from weircast.schemes.gmcc.taf import Estimate

SOURCE, ME, OTHER = 1, 2, 3
N, J = 4, 3
OWN_TAF = 5
"""What `Driver.lose` gives: an ITAF of a half, ten times a second."""
NOTICE = Notice(1e6, OTHER, Estimate(OWN_TAF, 0), 0, 1, shifted=False, settled=True)
ROOMY = {"cr_taf": Estimate(100, 0)}
FAST = {"rate_bps": 2e6}


class Driver:
    """Packets take 10 ms at the notice's rate, and arrive 20 ms apart."""

    def __init__(self, **settings):
        params = GmccParams(**{"samples": N, "comparisons": J} | settings)
        self.law = GMCC.receiver(params, Context(ME, Random(1), 0.0))
        self.now, self.epoch = 0.0, 0
        self.sequences = Counter({0: U32 - 20, 1: U32 - 20})
        self.changes, self.messages = [], []

    def packet(self, layer=0, step=1, wait_s=0.02, **notice):
        self.now += wait_s
        self.sequences[layer] = sequence = (self.sequences[layer] + step) & U32
        extension = NOTICE._replace(**notice).encode()
        packet = Data(1, sequence, timestamp_us(self.now), layer, self.epoch, extension, b"")
        packet = packet._replace(payload=bytes(1250 - packet.frame_bytes))
        for action in self.law.on_data(SOURCE, packet, False, self.now):
            if isinstance(action, Send):
                self.messages.append(Message.decode(action.body))
            else:
                self.changes.append(action)

    def lose(self, times=1, layers=(0,), **notice):
        for step in (1, 1, 2, 1, 1) * times:
            self.now += 0.02
            for layer in layers:
                self.packet(layer, step, wait_s=0, **notice)

    def hear_cr(self, times, layer=0, **notice):
        for update in range(times + 1):
            self.packet(layer, wait_s=0.1, cr_updates=update, **notice)

    def sent(self, signal):
        return [message.layer for message in self.messages if message.signal is signal]


def in_two_layers(**settings):
    receiver = Driver(**settings)
    receiver.hear_cr(J, **ROOMY)
    assert receiver.changes.pop().layers == 2
    return receiver


@pytest.mark.parametrize(
    ("notice", "indications"),
    [
        ({}, 0),
        ({"keeper": ME}, 20),
        ({"cr_taf": None}, 20),
        ({"cr_taf": Estimate(OWN_TAF / 2, 0)}, 20),
    ],
    ids=["as congested as the CR", "the CR", "no CR", "worse than the CR"],
)
def test_who_reports_a_loss(notice, indications):
    receiver = Driver()
    receiver.lose(20)
    receiver.messages.clear()
    for update in range(1, 21):
        receiver.lose(cr_updates=update, **notice)
    assert len(receiver.sent(Signal.CONGESTION)) == indications
    assert receiver.law.status() == {"taf_0": pytest.approx(OWN_TAF)}


@pytest.mark.parametrize(("rule", "indications"), [("paper", []), ("revised", [0])])
def test_n_losses_while_the_cr_has_none_are_reported_whatever_its_taf(rule, indications):
    receiver = Driver(rule=rule)
    receiver.lose(N - 1, **ROOMY)
    assert receiver.sent(Signal.CONGESTION) == []
    receiver.lose(**ROOMY)
    assert receiver.sent(Signal.CONGESTION) == indications


@pytest.mark.parametrize(("keeper", "least", "most"), [(OTHER, 0, 0), (ME, 9, 20), (NOBODY, 9, 20)])
def test_who_sends_heartbeats(keeper, least, most):
    receiver = Driver()
    for _ in range(250):
        receiver.packet(keeper=keeper, cr_taf=None)
    assert least <= len(receiver.sent(Signal.HEARTBEAT)) <= most


def test_a_receiver_asks_for_a_layer_until_its_data_comes():
    receiver = in_two_layers()
    assert receiver.sent(Signal.HEARTBEAT) == [1]
    receiver.packet(wait_s=0.5)
    assert receiver.sent(Signal.HEARTBEAT) == [1, 1]
    for layer in (0, 1) * 50:
        receiver.packet(layer)
    assert receiver.sent(Signal.HEARTBEAT) == [1, 1]


def test_a_taf_join_needs_n_samples_and_then_j_results_in_a_row():
    receiver = Driver()
    receiver.lose(N + J - 2, **ROOMY)
    receiver.lose()
    receiver.lose(J - 1, **ROOMY)
    assert receiver.changes == []
    receiver.lose(**ROOMY)
    assert receiver.changes == [Subscribe(2, BY_TAF)]


def test_a_receiver_with_no_loss_joins_after_j_updates_from_the_cr():
    receiver = Driver()
    receiver.hear_cr(J - 1, **ROOMY)
    receiver.packet(cr_updates=100)
    for _ in range(100):
        receiver.packet(cr_updates=100, **ROOMY)
    receiver.hear_cr(J - 2, **ROOMY)
    assert receiver.changes == []
    receiver.packet(cr_updates=100, **ROOMY)
    assert receiver.changes == [Subscribe(2, BY_HYPOTHETICAL_TAF)]


@pytest.mark.parametrize(
    ("active_layers", "while_shifted", "changes"),
    [(2, {}, [Subscribe(2, BY_SHIFTING)]), (2, FAST, []), (1, {}, [])],
    ids=["unharmed", "harmed", "no layer above"],
)
@pytest.mark.parametrize(("rule", "needed"), [("paper", N), ("revised", N // 2)])
def test_a_shifting_join_needs_the_same_itaf_with_and_without(
    active_layers, while_shifted, changes, rule, needed
):
    receiver, cr = Driver(rule=rule), {"active_layers": active_layers, "cr_taf": Estimate(9, 0)}
    for rate_bps in (0.9e6, 1.1e6) * N:
        receiver.lose(rate_bps=rate_bps, **cr)
    receiver.lose(needed - 1, shifted=True, **cr | while_shifted)
    assert receiver.changes == []
    receiver.lose(shifted=True, **cr | while_shifted)
    assert receiver.changes == changes


@pytest.mark.parametrize(
    ("settings", "notice"),
    [({}, {"settled": False}), ({}, {"keeper": ME}), ({"layers": 1}, {})],
    ids=["a layer has no CR", "is a CR", "at the limit"],
)
def test_what_cancels_a_join(settings, notice):
    receiver = Driver(**settings)
    receiver.hear_cr(3 * J, **ROOMY | notice)
    assert receiver.changes == []


@pytest.mark.parametrize(("cr_taf", "layers"), [(OWN_TAF * 1.1, [3]), (OWN_TAF * 0.9, [])])
def test_a_receiver_that_may_become_the_cr_of_a_lower_layer_does_not_join(cr_taf, layers):
    receiver = in_two_layers()
    receiver.lose(3 * N, cr_taf=Estimate(cr_taf, 0))
    receiver.hear_cr(J, layer=1, **ROOMY)
    assert [change.layers for change in receiver.changes] == layers


@pytest.mark.parametrize("notice", [{"keeper": ME}, {"cr_taf": Estimate(0.1, 0)}])
def test_the_worst_in_two_layers_leaves_after_n_more_samples_in_both(notice):
    receiver = in_two_layers()
    receiver.lose(3 * N, **notice)
    receiver.lose(N - 1, layers=(0, 1), **notice)
    assert receiver.changes == []
    receiver.lose(layers=(0, 1), **notice)
    assert receiver.changes == [Subscribe(1, LEAVE)]
    assert receiver.messages[-1] == Message(Signal.FAREWELL, 1)
    receiver.lose(N, layers=(1,), **notice)
    assert receiver.messages[-1] == Message(Signal.FAREWELL, 1)


def lose_in_both(receiver, lower, upper):
    for _ in range(5 * N):
        receiver.lose(layers=(0,), **lower)
        receiver.lose(layers=(1,), keeper=ME, **upper)


@pytest.mark.parametrize(("rule", "yields"), [("paper", False), ("revised", True)])
def test_the_cr_of_a_faster_layer_neither_contests_a_lower_one_nor_leaves(rule, yields):
    receiver = in_two_layers(rule=rule)
    lose_in_both(receiver, ROOMY, FAST)
    receiver.messages.clear()
    lose_in_both(receiver, {"cr_taf": Estimate(0.1, 0)}, FAST)
    assert (0 not in receiver.sent(Signal.CONGESTION)) == (receiver.changes == []) == yields


def test_a_faster_layer_that_falls_silent_stops_excusing_a_lower_one():
    receiver = in_two_layers()
    lose_in_both(receiver, ROOMY, FAST)
    receiver.packet(1, keeper=ME, rate_bps=1e4)
    receiver.lose(2 * N, cr_taf=Estimate(0.1, 0))
    assert receiver.changes == [Subscribe(1, LEAVE)]


@pytest.mark.parametrize(
    ("rule", "cr_taf", "changes"),
    [
        ("revised", OWN_TAF * 0.6, [Subscribe(1, LEAVE_BY_RATE)]),
        ("revised", OWN_TAF * 4, []),
        ("paper", OWN_TAF * 0.6, []),
    ],
)
def test_the_cr_of_a_slower_layer_leaves_if_it_matches_the_cr_below(rule, cr_taf, changes):
    receiver = in_two_layers(rule=rule, omega=100)
    lose_in_both(receiver, {"cr_taf": Estimate(cr_taf, 1)}, {"rate_bps": 0.7e6})
    assert receiver.changes == changes


@pytest.mark.parametrize(("rule", "layers"), [("paper", [2, 1]), ("revised", [2])])
def test_a_second_leave_waits_for_new_samples(rule, layers):
    receiver = in_two_layers(rule=rule)
    receiver.hear_cr(J, layer=1, **ROOMY)
    assert receiver.changes.pop().layers == 3
    receiver.lose(2 * N - 1, layers=(0, 1, 2), keeper=ME)
    assert [change.layers for change in receiver.changes] == layers


@pytest.mark.parametrize(("rule", "layers"), [("paper", []), ("revised", [2])])
def test_congestion_that_has_passed_does_not_bar_a_join(rule, layers):
    receiver, cr = Driver(rule=rule), {"cr_taf": Estimate(OWN_TAF / 2, 0)}
    receiver.lose(3 * N, **cr)
    receiver.hear_cr(20, **cr)
    assert [change.layers for change in receiver.changes] == layers


@pytest.mark.parametrize(("rule", "layers"), [("paper", [2]), ("revised", [])])
def test_evidence_that_a_cr_gathered_does_not_count(rule, layers):
    receiver = Driver(rule=rule)
    receiver.hear_cr(J, keeper=ME, **ROOMY)
    receiver.packet(cr_updates=100, **ROOMY)
    assert [change.layers for change in receiver.changes] == layers


def test_the_worst_in_one_layer_stays():
    receiver = in_two_layers()
    for _ in range(5 * N):
        receiver.lose(layers=(0,))
        receiver.lose(layers=(1,), keeper=ME)
    assert receiver.changes == []


@pytest.mark.parametrize(
    ("steps", "restart", "leaves"),
    [
        ((1, 1, 1), False, False),
        ((3, -1, -1, 3), False, False),
        ((1, 0, 0, -5, 6), False, False),
        ((1000, 1, 1, 1), True, False),
        ((1000, 1, 1, 1), False, True),
    ],
    ids=["wrap", "reordering", "duplicates", "restarts", "real loss"],
)
def test_only_real_loss_causes_a_leave(steps, restart, leaves):
    receiver = in_two_layers()
    for layer in (0, 1):
        receiver.packet(layer)
    for _ in range(10 * N):
        receiver.epoch += restart
        for step in steps:
            for layer in (0, 1):
                receiver.packet(layer, step, keeper=ME)
    assert bool(receiver.changes) == bool(receiver.sent(Signal.CONGESTION)) == leaves


@pytest.mark.parametrize(
    "extension",
    [
        b"",
        bytes(4) + NOTICE.encode()[4:],
        NOTICE._replace(active_layers=0).encode(),
        NOTICE._replace(keeper=NOBODY).encode(),
        NOTICE._replace(cr_taf=Estimate(math.nan, 0)).encode(),
        NOTICE._replace(cr_taf=Estimate(1, math.inf)).encode(),
    ],
)
def test_a_senseless_extension_is_refused_and_changes_nothing(extension):
    receiver = Driver()
    receiver.lose(N)
    before = receiver.law.status()
    with pytest.raises(WireError):
        receiver.law.on_data(SOURCE, Data(1, 0, 0, 0, 99, extension, b""), False, receiver.now)
    assert receiver.law.status() == before


@given(
    st.lists(
        st.tuples(
            st.integers(0, 2),
            st.integers(-3, 5) | st.integers(0, U32),
            st.sampled_from([-0.01, 0, 1e-9, 0.02, 1e6]),
            st.fixed_dictionaries(
                {
                    "rate_bps": st.floats(1, 1e11),
                    "keeper": st.sampled_from([NOBODY, ME, OTHER]),
                    "cr_taf": st.none() | st.just(Estimate()) | st.just(Estimate(1e9, 1e9)),
                    "cr_updates": st.integers(0, 3),
                    "active_layers": st.integers(0, 3),
                    "shifted": st.booleans(),
                }
            ),
        ),
        max_size=30,
    ),
    st.sampled_from(["arithmetic", "harmonic"]),
)
def test_no_order_of_packets_poisons_the_statistics(packets, cor_mean):
    receiver = Driver(samples=2, comparisons=1, loss_after=1, layers=2, cor_mean=cor_mean)
    for *packet, notice in packets:
        with suppress(WireError):
            receiver.packet(*packet, **notice)
    assert all(0 <= taf <= 1e9 for taf in receiver.law.status().values())
    assert {change.layers for change in receiver.changes} <= {1, 2}


def test_a_restarted_source_is_asked_for_the_same_layers():
    receiver = in_two_layers()
    receiver.lose(N, layers=(0, 1))
    receiver.messages.clear()
    receiver.epoch += 1
    receiver.packet(step=-1000, wait_s=5, keeper=NOBODY, cr_taf=None)
    assert receiver.messages == []
    receiver.packet(wait_s=0.5, keeper=NOBODY, cr_taf=None)
    assert (receiver.sent(Signal.HEARTBEAT), receiver.changes) == ([0, 1], [])
    assert receiver.law.status() == {"taf_0": 0}
