"""The parts of path learning, one by one. test_hidden_links.py closes the loop."""

import math
from random import Random
from statistics import fmean

import pytest
from hypothesis import given
from hypothesis import strategies as st

from weircast.packets.rates import NO_LIMIT
from weircast.packets.stamps import FOLLOWING, STAMPED, Arrival, Stamp
from weircast.packets.wire import U32, Control, Kind, decode
from weircast.paths.breaker import Breaker
from weircast.paths.estimator import Estimator
from weircast.paths.history import History
from weircast.paths.limit import LEAST_BPS, PortLimit, Timing
from weircast.paths.overtaking import Overtaking
from weircast.paths.slowest import PathReport
from weircast.paths.spans import RecentSteps, Span
from weircast.paths.turns import Turns
from weircast.schemes.params import ExchangeParams

PERIOD_S = 0.02
PARAMS = ExchangeParams(period="20ms", timeout="210ms", min_rate="100kbit")


class FluidLink:
    """A sender that offers 20 Mbit/s or its limit, a queue, and a receiver's estimator."""

    def __init__(self, rate_bps, queue_s=0.1, origin=0, drift=0.0):
        self.rate_bps, self.queue_s, self.delay_s = rate_bps, queue_s, 0.0
        self.estimator = Estimator(1500, PERIOD_S, PERIOD_S)
        self.origin, self.drift = origin, drift
        self.now = self.sent = self.arrived = self.wait_s = 0.0

    def run(self, duration_s):
        """The part of the link that was used, and the part of the data that was lost."""
        sent, arrived = self.sent, self.arrived
        for _ in range(round(duration_s / PERIOD_S)):
            bits = min(20e6, self.estimator.limit_bps) * PERIOD_S
            wait_s = max(0.0, self.wait_s + bits / self.rate_bps - PERIOD_S)
            self.wait_s = min(wait_s, self.queue_s)
            self.now, self.sent = self.now + PERIOD_S, self.sent + bits
            self.arrived += bits - (wait_s - self.wait_s) * self.rate_bps
            arrived_s = (self.now + self.wait_s + self.delay_s) * (1 + self.drift)
            counts = self.sent / 8, 1e6 * self.now, self.arrived / 8, 1e6 * arrived_s
            arrival = Arrival(*((int(n) + self.origin) & U32 for n in counts), 0, 0)
            self.estimator.observe(arrival, arrived_s)
        sent, arrived = self.sent - sent, self.arrived - arrived
        return arrived / duration_s / self.rate_bps, 1 - arrived / sent


@pytest.mark.parametrize("origin", [0, U32 - 3_000_000], ids=["plain", "wrapping"])
@pytest.mark.parametrize("queue_s", [0, 0.1], ids=["policer", "queue"])
def test_the_limit_settles_at_the_rate_of_the_link(origin, queue_s):
    link = FluidLink(4e6, queue_s, origin)
    link.run(2)
    used, loss = link.run(10)
    assert used > 0.9 and loss < 0.03


@pytest.mark.parametrize("count", [2, 4, 8])
def test_sessions_at_one_policer_do_not_take_each_others_overload_for_random_loss(count):
    links, losses = [], []
    for step in range(1500):
        if step % 55 == 0 and len(links) < count:
            links.append(FluidLink(4e6, queue_s=0))
            links[-1].now = links[0].now
        offered_bps = [min(20e6, link.estimator.limit_bps) for link in links]
        for link, own_bps in zip(links, offered_bps, strict=True):
            link.rate_bps = 4e6 * own_bps / sum(offered_bps)
            link.run(PERIOD_S)
        losses.append(max(0, 1 - 4e6 / sum(offered_bps)))
    assert fmean(losses[-300:]) < 0.05


@pytest.mark.parametrize("drift", [-1e-4, 1e-4])
def test_clocks_that_drift_apart_neither_fill_the_queue_nor_empty_the_link(drift):
    link = FluidLink(4e6, queue_s=1, drift=drift)
    link.run(300)
    assert link.run(10)[0] > 0.97 and link.wait_s < 0.02


def test_a_longer_route_is_not_taken_for_a_queue_for_long():
    link = FluidLink(4e6)
    link.run(3)
    link.delay_s = 0.2
    link.run(15)
    assert link.run(5)[0] > 0.95


def test_the_limit_is_lifted_once_the_path_carries_all_that_is_offered():
    link = FluidLink(4e6)
    link.run(2)
    assert link.estimator.limit_bps == pytest.approx(4e6, rel=0.1)
    link.rate_bps = 100e6
    link.run(6)
    assert link.estimator.limit_bps == math.inf


def test_a_parent_that_restarts_is_measured_afresh():
    link = FluidLink(4e6)
    link.run(2)
    link.origin, link.sent = 2**30, 0
    link.run(2)
    used, loss = link.run(3)
    assert used > 0.95 and loss < 0.001


_STEPS = st.sampled_from([0, 1, 1500, 20_000, 10**6, 5 * 10**7, 2**31 - 1, U32])


@given(st.lists(st.tuples(st.tuples(*[_STEPS] * 6), st.integers(1, 40)), max_size=12))
def test_no_stamps_give_an_error_or_a_limit_that_is_no_rate(runs):
    estimator, totals = Estimator(1500, 0.0, PERIOD_S), [0] * 6
    for steps, count in runs:
        for _ in range(count):
            totals = [(total + step) & U32 for total, step in zip(totals, steps, strict=True)]
            arrival = Arrival(*totals[:4], totals[4] & 0xFFFF, totals[5] & 0xFFFF)
            estimator.observe(arrival, arrival.arrived_us / 1e6)
            assert estimator.limit_bps >= LEAST_BPS


@pytest.mark.parametrize(
    ("packets_a_step", "late", "every", "is_queued"),
    [(4, 3, 40, True), (4, 3, 1000, False), (4, 1, 5, False), (400, 10, 5, False)],
)
def test_only_data_that_is_overtaken_often_and_far_is_taken_for_a_queue(
    packets_a_step, late, every, is_queued
):
    history = History(Arrival(0, 0, 0, 0, 0, 0), PERIOD_S, PERIOD_S)
    overtaking = Overtaking(history, 12_000)
    for step in range(1, 101):
        sent, time_us = step * packets_a_step, step * 20_000
        arrived = sent - late * ((step - 90) % every == 0)
        history.add(Arrival(1500 * sent, time_us, 1500 * arrived, time_us, 0, 0))
        overtaking.follow(0.0)
    assert overtaking.is_queued == is_queued


@pytest.mark.parametrize(
    ("steps", "wanted", "expected_steps"),
    [
        (0, (1, 0, 1), 0),
        (9, (2.5, 0, 99), 3),
        (9, (2.5, 50, 99), 5),
        (9, (2.5, 50, 4), 4),
        (9, (99, 0, 99), 9),
        (258, (5, 0, 5), 5),
        (700, (999, 0, 999), 255),
    ],
)
def test_a_recent_span_is_the_shortest_that_is_long_and_full_enough(steps, wanted, expected_steps):
    recent = RecentSteps()
    for _ in range(steps):
        recent.add(Span(2, 1, 10, 9, 3))
    span = recent.shortest(*wanted)
    fields = span.sending_s, span.arriving_s, span.sent_bits, span.arrived_bits, span.marks
    assert fields == tuple(expected_steps * each for each in (2, 1, 10, 9, 3))


def test_a_stamp_lies_where_the_manual_says():
    stamp = Stamp(0x01020304, 0x05060708, 0x090A, 0x0B0C, 0x0D0E0F, STAMPED | FOLLOWING)
    datagram = stamp.into(Control(Kind.FCP, 1, 2, 3)).encode()
    assert datagram[12:] == bytes([*range(1, 16), 6])
    assert Stamp.of(decode(datagram)).into(Control(Kind.FCP, 1, 2, 3)).encode() == datagram
    assert Stamp.of(Control(Kind.FCP, 1, 2, 3)) is None


@pytest.mark.parametrize("count", [10, 1000, 10_000])
def test_of_any_crowd_that_turns_slower_only_a_few_speak_in_the_first_round_trip(count):
    crowd = [Turns(address, Random(address)) for address in range(1, count + 1)]
    stamp = Stamp(0, 0, child=0, rtt_units=80, slowest=1000, flags=STAMPED | FOLLOWING)
    speakers = [
        sum(each.is_due(stamp, 500, PERIOD_S, round * PERIOD_S) for each in crowd)
        for round in range(10)
    ]
    first = next(round for round, n in enumerate(speakers) if n)
    assert sum(speakers[first : first + 2]) <= 20


@pytest.mark.parametrize(
    ("child", "slowest", "flags", "speaks"),
    [
        (7, 100, FOLLOWING, True),
        (8, 100, 0, True),
        (8, NO_LIMIT, FOLLOWING, True),
        (8, 520, FOLLOWING, False),
    ],
    ids=["followed", "nobody is", "the followed one is silent", "about as slow"],
)
def test_who_answers(child, slowest, flags, speaks):
    turns, stamp = Turns(0x0A00_0007, Random(1)), Stamp(0, 0, child, 0, slowest, STAMPED | flags)
    assert any(turns.is_due(stamp, 500, PERIOD_S, n * PERIOD_S) for n in range(10)) == speaks


def rates_of_a_port(limit, steps, configured_bps=20e6):
    """Each step is an FCP's round, and the latest report."""
    rates = [configured_bps]
    for round, report in steps:
        limit.follow(round, report, rates[-1], Timing(PARAMS), 0)
        rates.append(min(configured_bps, limit.learned_bps, limit.ramp_bps, limit.breaker_bps))
    return rates[1:]


def test_a_limited_port_slows_while_its_child_is_silent():
    steps = [(round, PathReport(100, 4e6)) for round in range(100, 107)]
    rates = rates_of_a_port(PortLimit(), [*steps, (107, PathReport(107, 4e6))])
    assert rates == pytest.approx([4e6] * 4 + [2e6, 1e6, 0.5e6, 4e6])


def test_a_trusted_port_that_goes_silent_halves_each_timeout_down_to_min_rate():
    steps = [(round, PathReport(min(round, 20), math.inf)) for round in range(200)]
    rates = rates_of_a_port(PortLimit(), steps)
    assert rates[20:31] == [20e6] * 11
    assert [rates[41], rates[62], rates[-1]] == pytest.approx([5e6, 1.25e6, PARAMS.min_rate])


def test_a_new_port_doubles_in_each_loop_that_is_answered():
    steps = [(round, PathReport(min(round, 8), math.inf)) for round in range(1, 12)]
    rates = rates_of_a_port(PortLimit(1e6), steps)
    assert [rates[3], rates[7], rates[-1]] == pytest.approx([2e6, 4e6, 4e6])


def test_neither_a_report_from_before_a_graft_nor_a_jump_in_rounds_slows_a_port():
    steps = [(900, PathReport(100, 1e6)), *((n, PathReport(901, 4e6)) for n in (901, 2**31))]
    assert rates_of_a_port(PortLimit(), steps) == [20e6, 4e6, 4e6]


@pytest.mark.parametrize(
    ("lost_every", "queue_s", "pauses_s"),
    [(3, 0.1, [10, 20, 40]), (3, 0, []), (10, 0.1, []), (1, 0, [10, 20, 40])],
    ids=["overload", "random loss", "mild loss", "policer"],
)
def test_the_breaker_trips_on_lasting_overload_and_for_longer_each_time(
    lost_every, queue_s, pauses_s
):
    breaker = Breaker()
    pauses = (
        breaker.pause_s(1, 1, n % lost_every == 0, queue_s * bool(n), n / 100) for n in range(1000)
    )
    assert [each for each in pauses if each] == pauses_s


@pytest.mark.parametrize(
    ("loss", "excused", "queue_growth", "is_limited"),
    [(0.03, 0, 0, True), (0.03, 0.06, 0, False), (0.1, 0.06, 0, True), (0.03, 0.06, 0.01, True)],
)
def test_a_live_streams_loss_is_excused_if_it_is_small_and_comes_with_no_queue(
    loss, excused, queue_growth, is_limited
):
    estimator, random, arrived, limits = Estimator(1500, 0.001, PERIOD_S, excused), Random(1), 0, []
    for step in range(1, 1500):
        arrived += sum(1500 for _ in range(10) if random.random() >= loss)
        sent_us = 20_000 * step
        arrived_us = round(sent_us * (1 + queue_growth))
        estimator.observe(Arrival(15_000 * step, sent_us, arrived, arrived_us, 0, 0), sent_us / 1e6)
        limits.append(estimator.limit_bps)
    assert (min(limits) < math.inf) == is_limited
