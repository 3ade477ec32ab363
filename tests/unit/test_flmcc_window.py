from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from weircast.packets.wire import U32, Data
from weircast.schemes.flmcc.gaps import Gaps
from weircast.schemes.flmcc.paper import PaperRule
from weircast.schemes.flmcc.params import FlmccParams
from weircast.schemes.flmcc.window import State, weights

RTT_S = 0.04
PACKET_BPS = 200_000
"""One packet of 1,000 bytes in each round trip."""


def window_at(cwnd=None):
    """A window with the paper's rule and a layer's gaps to drive it."""
    rule = PaperRule(FlmccParams(packet_size="1000B"), SimpleNamespace(smoothed_s=RTT_S))
    (window,) = rule.windows
    window.rule, window.gaps = rule, Gaps()
    if cwnd:
        window.state, window.cwnd = State.CONGESTION_AVOIDANCE, cwnd
    return window


def feed(window, sequences, now=0.0, marked=False):
    for sequence in sequences:
        packet = Data(1, sequence & U32, 0, 0, 0, b"", b"")
        if window.gaps.is_news(packet.sequence):
            window.rule.on_packet(packet, window.gaps, marked, now)


def test_the_weights_are_the_papers():
    assert weights(8) == pytest.approx([1, 1, 1, 1, 0.8, 0.6, 0.4, 0.2])


def test_slow_start_doubles_each_round_and_the_estimate_weighs_the_last_eight():
    window = window_at()
    feed(window, range(7))
    assert (window.state, window.cwnd) == (State.SLOW_START, 8)
    assert window.estimate_bps == pytest.approx((8 + 4 + 2) / 3 * PACKET_BPS)
    feed(window, range(7, 511))
    weighed = 512 + 256 + 128 + 64 + 0.8 * 32 + 0.6 * 16 + 0.4 * 8 + 0.2 * 4
    assert window.estimate_bps == pytest.approx(weighed / 6 * PACKET_BPS)


def test_a_round_is_cwnd_packets_and_adds_alpha():
    window = window_at(10)
    feed(window, range(9))
    assert window.cwnd == 10
    feed(window, [9])
    assert window.cwnd == pytest.approx(10.2)


def test_a_gap_is_a_loss_at_the_third_later_packet():
    window = window_at(16)
    feed(window, [0, 2, 3, 3, 2])
    assert window.cwnd == 16
    feed(window, [4])
    assert (window.state, window.cwnd) == (State.FAST_RECOVERY, 14)


def test_losses_within_a_round_trip_are_one_event():
    window = window_at(16)
    feed(window, [0, 2, 3, 4])
    feed(window, [6, 7, 8], now=0.039)
    feed(window, [9], now=0.041)
    assert (window.state, window.cwnd) == (State.CONGESTION_AVOIDANCE, 14)
    feed(window, [11, 12, 13], now=0.05)
    assert window.cwnd == 12.25


def test_a_mark_is_a_loss():
    window = window_at(16)
    feed(window, [0], marked=True)
    assert (window.state, window.cwnd) == (State.FAST_RECOVERY, 14)


@pytest.mark.parametrize(("third", "state"), [(8, State.FAST_RECOVERY), (9, State.TIMEOUT)])
def test_a_loss_is_a_timeout_if_a_window_ends_before_the_third_packet(third, state):
    window = window_at(8)
    feed(window, [0, 2, 3, third])
    assert window.state is state


def test_after_a_timeout_slow_start_ends_at_the_threshold():
    window = window_at(8)
    window.on_silence(RTT_S, 0)
    assert (window.state, window.cwnd) == (State.TIMEOUT, 1)
    feed(window, range(50, 53), now=1)
    assert (window.state, window.cwnd) == (State.SLOW_START, 4)
    feed(window, range(53, 57), now=1)
    assert (window.state, window.cwnd) == (State.CONGESTION_AVOIDANCE, 7)


@pytest.mark.parametrize("cwnd", [None, 11])
def test_the_window_stops_at_its_limit(cwnd):
    window = window_at(cwnd)
    window.limit = 12
    feed(window, range(500))
    assert window.cwnd == 12


@given(st.integers(0, U32) | st.integers(U32 - 60, U32), st.data())
def test_wrap_duplicates_and_mild_reordering_change_nothing(first, data):
    plain, disturbed = window_at(), window_at()
    feed(plain, range(64))
    feed(disturbed, [first])
    for start in range(first + 1, first + 64, 3):
        three = data.draw(st.permutations(range(start, start + 3)))
        feed(disturbed, [three[0], *three, start - 1])
    assert (disturbed.cwnd, disturbed.estimate_bps) == (plain.cwnd, plain.estimate_bps)
