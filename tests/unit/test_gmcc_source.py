"""The source's law, driven with literal times."""

import math
import struct
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from weircast.config.validation import validate
from weircast.errors import FieldError
from weircast.packets.wire import WireError
from weircast.packets.wrapping import timestamp_us
from weircast.schemes import Context
from weircast.schemes.gmcc import GMCC, GmccParams
from weircast.schemes.gmcc.packets import Message, Notice, Signal
from weircast.schemes.gmcc.taf import Estimate

A, B = 0x0A000001, 0x0A000002
SETTINGS = {"packet_size": "1250B", "initial_rtt": "125ms", "min_rate": "10kbit", "layers": 3}
STEP_BPS = 80_000
"""One packet in each round trip."""


class Driver:
    def __init__(self, ceiling_bps=1e9, **settings):
        context = Context(1, Random(1), 0.0, ceiling_bps)
        self.law = GMCC.source(GMCC, GmccParams(**SETTINGS | settings), context)
        self.now = 0.0

    def until(self, time):
        while self.law.wake_at <= time:
            self.law.on_timer(self.law.wake_at)
        self.now = time

    def say(self, signal, receiver=A, layer=0, taf=(1.0, 0.2), rtt_s=0.125):
        message = Message(signal, layer, timestamp_us(self.now - rtt_s), Estimate(*taf))
        self.law.on_feedback(receiver, message.encode(), self.now)

    def notice(self, layer=0):
        return Notice.decode(self.law.extension(layer, 0, self.now))

    def crs(self):
        return [self.law.status()[f"cr_{layer}_host"] for layer in range(3)]


def grown(*layers, **settings):
    """A source whose layers have had one second with no loss."""
    source = Driver(**settings)
    for layer in layers:
        source.say(Signal.HEARTBEAT, layer=layer)
    source.until(1)
    return source


def test_the_rate_gains_a_packet_each_round_trip_and_halves_at_most_once_in_one():
    source = grown(0, rule="paper")
    assert source.law.rates_bps == [9 * STEP_BPS, 0, 0]
    rates = []
    for time in (1, 1.0625, 1.125):
        source.until(time)
        source.say(Signal.CONGESTION)
        rates.append(source.law.rates_bps[0] / STEP_BPS)
    assert rates == [4.5, 4.5, 2.25]
    assert source.law.wake_at == 1.25


@pytest.mark.parametrize(("time", "halves"), [(1.125, False), (1.18, False), (1.24, True)])
def test_a_loss_from_before_the_last_halving_does_not_halve_again(time, halves):
    source = grown(0)
    source.say(Signal.CONGESTION)
    # A loss shows three packets later, which is 68 ms at the rate after the next increase.
    source.until(time)
    source.say(Signal.CONGESTION)
    assert source.law.rates_bps[0] / STEP_BPS == (2.75 if halves else 5.5)


def test_the_first_rtt_sample_is_taken_whole_and_later_ones_by_an_eighth():
    source = grown(0)
    source.say(Signal.CONGESTION, rtt_s=0.25)
    assert source.law.wake_at == 1.25
    source.say(Signal.CONGESTION, rtt_s=0.75)
    assert source.law.wake_at == 1.3125


@pytest.mark.parametrize(("rule", "srtt_s"), [("paper", 0.025), ("revised", 0.03125)])
def test_a_short_first_rtt_sample_counts_as_a_quarter_of_initial_rtt(rule, srtt_s):
    source = grown(0, rule=rule)
    source.say(Signal.CONGESTION, rtt_s=0.025)
    assert source.law.wake_at == pytest.approx(1 + srtt_s, abs=1e-5)


@pytest.mark.parametrize(("rule", "cr"), [("paper", "10.0.0.1"), ("revised", "10.0.0.2")])
def test_a_cr_that_has_stopped_losing_yields_to_any_rival(rule, cr):
    source = grown(0, rule=rule)
    source.say(Signal.CONGESTION, taf=(100, 0))
    source.until(1.6)
    source.say(Signal.CONGESTION, B)
    assert source.crs()[0] == cr


def test_only_a_clearly_worse_rival_becomes_the_cr():
    source = grown(0)
    assert source.crs() == ["", "", ""]
    source.say(Signal.CONGESTION)
    source.until(1.5)
    before = source.notice()
    source.say(Signal.CONGESTION, B, taf=(1.3669, 0.3))
    assert source.notice() == before
    source.say(Signal.CONGESTION, B, taf=(1.3670, 0.3))
    assert source.crs() == ["10.0.0.2", "", ""]
    assert source.notice().rate_bps == before.rate_bps / 2
    assert source.notice().cr_updates == before.cr_updates + 1


def test_a_silent_cr_loses_its_place_whatever_others_say():
    source = grown(0)
    source.say(Signal.CONGESTION, taf=(1e9, 0))
    source.until(2.9)
    source.say(Signal.HEARTBEAT, B)
    source.say(Signal.FAREWELL, B)
    assert source.crs()[0] == "10.0.0.1"
    source.until(3.1)
    assert source.crs()[0] == ""
    source.say(Signal.CONGESTION, B, taf=(0, 0))
    assert source.crs()[0] == "10.0.0.2"


def test_a_layer_runs_from_its_first_member_until_nobody_answers_for_it():
    source = grown(0, 1)
    assert source.notice().active_layers == 2
    source.say(Signal.FAREWELL, layer=1)
    for time in (1.5, 2.9):
        source.until(time)
        source.say(Signal.HEARTBEAT)
        assert source.law.status()["layer_1_bps"] == 9 * STEP_BPS
    source.until(3.1)
    assert source.law.rates_bps[1] == 0
    assert "layer_1_bps" not in source.law.status()
    assert source.notice().active_layers == 1


@pytest.mark.parametrize("layers", [(), (0, 1)], ids=["never heard", "fell silent"])
def test_a_source_that_hears_nothing_falls_to_min_rate_and_can_recover(layers):
    source = grown(*layers)
    source.until(5)
    assert source.law.rates_bps == [10_000, 0, 0]
    source.say(Signal.HEARTBEAT)
    source.until(6)
    assert source.law.rates_bps[0] == 9 * STEP_BPS


def test_the_ceiling_serves_lower_layers_first_and_stands_in_for_a_cr():
    source = grown(0, 1, ceiling_bps=10 * STEP_BPS)
    assert source.law.rates_bps == [9 * STEP_BPS, STEP_BPS, 0]
    assert not source.notice().settled
    source.say(Signal.CONGESTION)
    assert source.notice().settled
    source.say(Signal.HEARTBEAT, layer=2)
    assert not source.notice().settled


def test_one_layer_at_a_time_shifts_bandwidth_until_its_next_reduction():
    source = grown(0, 1, 2, rho=1)
    for layer in (2, 0, 1):
        source.say(Signal.CONGESTION, layer=layer)
    assert source.law.rates_bps == [396_000, 324_000, 360_000]
    assert [source.notice(layer).shifted for layer in range(3)] == [True, False, False]
    source.law.retune(GMCC, GmccParams(**SETTINGS, rho=0))
    source.until(1.24)
    assert source.notice().shifted
    source.say(Signal.CONGESTION)
    assert source.law.rates_bps == [220_000, 440_000, 440_000]


def test_a_shift_takes_no_more_than_the_layer_above_has():
    source = grown(0, rho=1, delta=1)
    source.say(Signal.HEARTBEAT, layer=1)
    source.say(Signal.CONGESTION)
    assert source.law.rates_bps == [5.5 * STEP_BPS, 0, 0]


def test_about_one_control_period_in_ten_shifts():
    source, shifts = grown(0, 1), 0
    for step in range(1, 1001):
        source.until(1 + step / 4)
        source.say(Signal.HEARTBEAT, layer=1)
        source.say(Signal.CONGESTION)
        shifts += source.notice().shifted
    assert 70 < shifts < 130


def test_the_layouts_are_those_of_the_manual():
    notice = Notice(8e6, A, Estimate(1.5, 0.25), 0x10007, 2, shifted=False, settled=True)
    assert notice.encode().hex(" ", 4) == "000f4240 0a000001 3fc00000 3e800000 00070205"
    message = Message(Signal.CONGESTION, 2, 0x01020304, Estimate(1.5, 0.25))
    assert message.encode().hex(" ", 4) == "01020000 01020304 3fc00000 3e800000"


def feedback(signal=1, layer=0, echo_us=0, mean=1.0, deviation=0.0):
    return struct.pack("!BBxxIff", signal, layer, echo_us, mean, deviation)


@pytest.mark.parametrize(
    "body",
    [
        b"",
        feedback() + b"x",
        feedback(signal=0),
        feedback(signal=4),
        feedback(layer=3),
        feedback(echo_us=2_000_000),
        feedback(echo_us=timestamp_us(-60)),
        feedback(mean=math.nan),
        feedback(mean=-1),
        feedback(deviation=math.inf),
    ],
)
def test_senseless_feedback_is_refused_and_changes_nothing(body):
    source = grown(0)
    before = source.notice(), source.law.wake_at
    with pytest.raises(WireError):
        source.law.on_feedback(A, body, 1.0)
    assert (source.notice(), source.law.wake_at) == before


@given(
    st.lists(
        st.tuples(
            st.sampled_from(Signal),
            st.sampled_from([A, B]),
            st.integers(0, 2),
            st.tuples(st.floats(0, 1e9), st.floats(0, 1e9)),
            st.floats(0, 59),
            st.floats(0, 3),
        ),
        max_size=20,
    )
)
def test_no_order_of_valid_feedback_breaks_the_limits(messages):
    source = Driver(ceiling_bps=1e6, rho=0.5)
    for *message, wait_s in messages:
        source.say(*message)
        source.until(source.now + wait_s)
        rates = source.law.rates_bps
        assert rates[0] >= 10_000 and min(rates) >= 0 and sum(rates) <= 1e6 + 1
        assert all(source.notice(layer).rate_bps > 0 for layer in range(3))


@pytest.mark.parametrize(
    ("settings", "problem"),
    [
        ({"layers": "0"}, "layers"),
        ({"rho": "nan"}, "rho"),
        ({"heartbeat": "1s", "timeout": "1s"}, "two heartbeats"),
        ({"initial_rtt": "1us"}, "from 1ms"),
        ({"cor_mean": "harmonc"}, "nearest is 'harmonic'"),
    ],
)
def test_unusable_parameters_are_refused(settings, problem):
    with pytest.raises(FieldError, match=problem):
        validate(GmccParams, settings)
