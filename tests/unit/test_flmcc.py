import heapq
from contextlib import suppress
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from weircast.agents.pacer import Pacer
from weircast.config.validation import validate
from weircast.errors import FieldError
from weircast.packets.wire import U32, Data, WireError
from weircast.packets.wrapping import timestamp_us
from weircast.paths.turns import feedback_delay_s
from weircast.schemes import Context, Send, Subscribe
from weircast.schemes.flmcc import FLMCC
from weircast.schemes.flmcc.joins import Joins
from weircast.schemes.flmcc.messages import Extension, RttReport
from weircast.schemes.flmcc.rtt import RoundTrip
from weircast.schemes.flmcc.source import MAX_WAITING

SOURCE, RECEIVER = 1, 2
RTT_S = 0.1


def params(**settings):
    paper = {"base_rate": "0.5Mbit", "packet_size": "1000B", "layers": 4}
    return validate(FLMCC.params, paper | settings)


def new_source(now=0.0, ceiling_bps=1e9, **settings):
    context = Context(SOURCE, Random(repr(now)), now, ceiling_bps)
    return FLMCC.source(FLMCC, params(**settings), context)


def new_receiver(**settings):
    return FLMCC.receiver(params(**settings), Context(RECEIVER, Random(1), 0.0))


def extension_of(source, now, layer=0):
    return Extension.decode(source.extension(layer, 0, now))


def report(source, receiver, now, *, rtt_s=RTT_S, has_rtt=False, age=0):
    round = (extension_of(source, now, layer=1).round - age) & 0xFFFF
    body = RttReport(round, has_rtt, 5000, timestamp_us(now - rtt_s)).encode()
    source.on_feedback(receiver, body, now)


def base_packet(sequence, extension):
    return Data(1, sequence, 0, 0, 0, extension.encode(), b"")


class Path:
    """A source and a receiver. `fate` gives the extra delay of each copy of a packet."""

    def __init__(self, first_sequence=0, **settings):
        self.receiver, self.layers, self.changes = new_receiver(**settings), 1, []
        self.fate, self.marks = lambda packet: [0], False
        self.now, self._epoch, self._calls, self._order = 0.0, 0, [], 0
        self.restart_source(first_sequence)

    def restart_source(self, first_sequence, after_s=0.0):
        self.source, self._epoch = new_source(self.now + after_s), self._epoch + 1
        for layer in range(4):
            self._after(after_s, self._send, self._epoch, layer, first_sequence)

    def run(self, seconds):
        """Returns the changes of layers in that time."""
        end, self.changes = self.now + seconds, []
        while True:
            due = min(self._calls[0][0], self.source.wake_at, self.receiver.wake_at)
            self.now = max(self.now, min(due, end))
            if due > end:
                return self.changes
            if due == self.source.wake_at:
                self.source.on_timer(self.now)
            elif due == self.receiver.wake_at:
                self._act(self.receiver.on_timer(self.now))
            else:
                _, _, call, arguments = heapq.heappop(self._calls)
                call(*arguments)

    def _after(self, delay_s, call, *arguments):
        self._order += 1
        heapq.heappush(self._calls, (self.now + delay_s, self._order, call, arguments))

    def _send(self, epoch, layer, sequence):
        if epoch != self._epoch:
            return
        self._after(self.source.params.gap_s(layer), self._send, epoch, layer, (sequence + 1) & U32)
        if self.source.rates_bps[layer] and layer < self.layers:
            extension = self.source.extension(layer, sequence, self.now)
            packet = Data(1, sequence, timestamp_us(self.now), layer, epoch, extension, b"")
            for extra_s in self.fate(packet):
                self._after(RTT_S / 2 + extra_s, self._arrive, packet)

    def _arrive(self, packet):
        self._act(self.receiver.on_data(SOURCE, packet, self.marks, self.now))

    def _feed_back(self, body):
        self.source.on_feedback(RECEIVER, body, self.now)

    def _act(self, actions):
        for action in actions:
            if isinstance(action, Send):
                self._after(RTT_S / 2, self._feed_back, action.body)
            else:
                self.layers = action.layers
                self.changes.append(action)


def counts(changes):
    return [change.layers for change in changes]


def settled(rule):
    """In all four layers."""
    path = Path(rule=rule)
    path.run(30)
    assert path.layers == 4
    return path


@pytest.fixture(params=["steady", "paper"])
def path(request):
    return settled(request.param)


@pytest.mark.parametrize(
    ("settings", "rates_kbps"),
    [
        ({}, [250, 500, 500, 500]),
        ({"layer_rates": "conservative"}, [250, 250, 500, 500]),
        ({"layering": "Exponential"}, [250, 500, 750, 1500]),
        ({"layering": "exponential", "layer_rates": "conservative"}, [250, 250, 500, 1000]),
        ({"ceiling_bps": 1.7e6}, [250, 500, 500, 0]),
    ],
)
def test_layer_rates(settings, rates_kbps):
    assert [rate / 1e3 for rate in new_source(**settings).rates_bps] == rates_kbps


@pytest.mark.parametrize("fastest_mbit", [4, 10, 200])
def test_the_default_layers_just_fit_the_fastest_path(fastest_mbit):
    chosen = validate(
        FLMCC.params, {"path": {"bottleneck": "1Mbit", "fastest": f"{fastest_mbit}Mbit"}}
    )
    assert (chosen.layers, chosen.layer_bps(0)) == (16, 100e3)
    assert 0.95 < chosen.cumulative_bps(15) / (fastest_mbit * 1e6) < 1


@pytest.mark.parametrize(
    "settings",
    [
        {"path": {"bottleneck": "8Mbit", "sessions": 8}},
        {"path": {"bottleneck": "1Mbit", "fastest": "10Mbit"}, "base_rate": "200kbit"},
        {"path": {"bottleneck": "1Mbit", "fastest": "10Mbit"}, "growth": 1},
    ],
    ids=["no fastest", "own layers", "no growth"],
)
def test_layers_are_otherwise_the_papers(settings):
    chosen = validate(FLMCC.params, settings)
    assert [chosen.layer_bps(i) for i in range(chosen.layers)] == [100e3] + 15 * [200e3]


@pytest.mark.parametrize(
    ("settings", "problem"),
    [
        ({"max_rate": "200kbit"}, "base layer of 250kbit"),
        ({"layering": "additve"}, "nearest is 'additive'"),
        ({"layers": 33}, "layers"),
        ({"beta": 1}, "beta"),
    ],
)
def test_bad_parameters_are_refused(settings, problem):
    with pytest.raises(FieldError, match=problem):
        params(**settings)


def test_the_packet_layouts_are_those_of_the_manual():
    assert Extension(0x102, 3, 4, 5, 6).encode().hex() == "01020300000000040000000500000006"
    assert RttReport(0x102, True, 3, 4).encode().hex() == "010201000000000300000004"


@pytest.mark.parametrize(("x", "part"), [(1, 1), (0.01, 0.5), (1e-4, 0), (1e-6, 0)])
def test_the_feedback_timer(x, part):
    assert feedback_delay_s(2.0, x, 10_000) == pytest.approx(2 * part)


@pytest.mark.parametrize(
    ("rule", "layer", "spread"), [("steady", 1, 1), ("steady", 0, 0), ("paper", 1, 0)]
)
def test_packets_stray_within_their_gaps_and_the_rate_is_kept(rule, layer, spread):
    source, pacer, strays = new_source(rule=rule), Pacer(catch_up_s=1, phase=0), []
    pacer.set_rate(8000, 1000, 0)
    for turn in range(1, 500):
        pacer.spend(1000, source.lag(layer))
        strays.append(pacer.due - turn)
    assert (min(strays), max(strays)) == pytest.approx((-spread / 2, spread / 2), abs=0.02)


def test_only_a_report_of_the_present_round_ends_it():
    source = new_source()
    first = extension_of(source, 0).round
    report(source, 7, 1)
    report(source, 8, 1, age=1)
    assert extension_of(source, 1).round == first + 1
    assert source.status()["most_reports_in_a_round"] == 2


def test_receivers_with_no_round_trip_are_answered_first_and_then_by_arrival():
    source = new_source()
    for receiver, has_rtt in ((7, True), (8, False), (9, True), (10, False)):
        report(source, receiver, 1, has_rtt=has_rtt)
    answers = [extension_of(source, 1.5) for _ in range(5)]
    assert [answer.echo_to for answer in answers] == [8, 10, 7, 9, 0]
    assert answers[0].echo_us == 5000 + 500_000


def test_a_flood_of_reports_waits_in_bounded_space():
    source = new_source()
    for receiver in range(1, 1000):
        report(source, receiver, 1)
    assert sum(bool(extension_of(source, 1).echo_to) for _ in range(1000)) == MAX_WAITING


def test_the_longest_round_trip_is_advertised_and_in_time_forgotten():
    source = new_source()
    report(source, 7, 5, rtt_s=2)
    report(source, 8, 6)
    assert source.status()["max_rtt_s"] == pytest.approx(2)
    report(source, 8, 40)
    assert source.status()["max_rtt_s"] == pytest.approx(RTT_S, abs=1e-5)


def test_a_source_with_no_feedback_sends_only_the_base_layer_until_some_comes():
    source = new_source(timeout="3s")
    while source.rates_bps[1] and (now := source.wake_at) < 10:
        source.on_timer(now)
    assert 3 <= now < 3.5
    assert source.rates_bps == [250e3, 0, 0, 0]
    report(source, 7, 4)
    assert all(source.rates_bps)


def test_the_coarse_round_trip_gives_way_to_a_precise_one_which_is_then_smoothed():
    receiver = new_receiver()
    for sequence, (now, echo, expected_s) in enumerate(
        [(0.03, (), 0.03), (0.2, (RECEIVER, 100_000), 0.1), (0.3, (RECEIVER, 100_000), 0.11)]
    ):
        receiver.on_data(SOURCE, base_packet(sequence, Extension(1, 1, 50_000, *echo)), False, now)
        assert receiver.status()["rtt_s"] == pytest.approx(expected_s)


def test_waiting_for_the_source_to_start_is_not_a_round_trip():
    receiver = new_receiver()
    receiver.on_data(SOURCE, base_packet(0, Extension(1, 1, 50_000)), False, 20)
    assert receiver.status()["rtt_s"] == 0.05


def test_a_new_round_replaces_the_timer_and_an_overtaken_packet_does_not():
    receiver, timers = new_receiver(), []
    for sequence, round in enumerate([0xFFFF, 0xFFFF, 0, 0xFFFF]):
        receiver.on_data(SOURCE, base_packet(sequence, Extension(round, 1, 50_000)), False, 0.01)
        timers.append(receiver.wake_at)
    assert timers[0] == timers[1] != timers[2] == timers[3]


@pytest.mark.parametrize(("rtt_us", "joins"), [(29_200, False), (29_000, True)])
def test_a_join_needs_a_tenth_more_than_the_band(rtt_us, joins):
    packet = base_packet(0, Extension(1, 4, rtt_us))
    expected = (Subscribe(2, "estimate 552kbit is above 550kbit"),) if joins else ()
    assert new_receiver(rule="paper").on_data(SOURCE, packet, False, 1) == expected


each_climb = pytest.mark.parametrize(("rule", "climb"), [("steady", [2, 4]), ("paper", [2, 3, 4])])


@each_climb
def test_a_clean_path_joins_each_layer_once_across_the_wrap(rule, climb):
    path = Path(first_sequence=U32 - 300, rule=rule)
    assert counts(path.run(40)) == climb
    assert path.receiver.status()["rtt_s"] == pytest.approx(RTT_S, abs=1e-4)


@each_climb
def test_reordering_and_duplicates_cause_no_leave(rule, climb):
    path, random = Path(rule=rule), Random(1)
    path.fate = lambda packet: random.choices([[0], [0.04], [0, 0], [0, 0.5]], [7, 1, 1, 1])[0]
    assert counts(path.run(60)) == climb


@pytest.mark.parametrize("pause_s", [0, 2])
@pytest.mark.parametrize("first_sequence", [0, 10_000, 2**31 + 10_000])
def test_a_restarted_source_causes_no_leave(path, pause_s, first_sequence):
    path.restart_source(first_sequence, pause_s)
    assert path.run(15) == []


@pytest.mark.parametrize(("rule", "reason"), [("steady", "packets"), ("paper", "is below 1.5Mbit")])
def test_heavy_loss_sheds_the_top_layer_first_and_then_the_rest(rule, reason):
    path, random = settled(rule), Random(1)
    path.fate = lambda packet: [0] * (random.random() > 0.2)
    changes = path.run(15)
    assert (changes[0].layers, path.layers) == (3, 1)
    assert changes[0].reason.endswith(reason)


# The steady estimate falls from 2.86 to 1.5 Mbit/s with a time constant of 2 s, which takes 1.6 s.
@pytest.mark.parametrize(("rule", "within_s"), [("steady", 2.5), ("paper", 1.5)])
def test_a_layer_that_brings_nothing_is_left(rule, within_s):
    path = settled(rule)
    path.fate = lambda packet: [0] * (packet.layer < 3)
    assert counts(path.run(within_s))[0] == 3


def test_marks_alone_shed_every_layer(path):
    path.marks = True
    path.run(15)
    assert path.layers == 1


def test_a_growing_queue_is_left_before_any_loss_and_shows_in_the_round_trip():
    path = settled("steady")
    path.fate = lambda packet: [min(0.1 * (path.now - 30), 0.08)]
    (change,) = path.run(1.5)
    assert change.layers == 3 and change.reason.endswith("is growing")
    assert path.receiver.status()["rtt_s"] == pytest.approx(RTT_S + 0.08, abs=0.002)


def test_a_queue_that_others_keep_is_no_reason_to_leave():
    path = settled("steady")
    path.fate = lambda packet: [0.01]
    path.run(6)
    path.fate = lambda packet: [0.01 + 0.1 * (path.now - 36)]
    assert path.run(5) == []


@pytest.mark.parametrize("drift", [-1e-4, 1e-4])
def test_clocks_that_drift_apart_make_no_queue(drift):
    rtt = RoundTrip(params(), Context(RECEIVER, Random(1), 0.0))
    for second in range(5000):  # past the timestamps' wrap
        rtt.on_data(timestamp_us(77 + second * (1 + drift)), Extension(1, 1, 1), second)
    assert rtt.queue_s == 0


def test_receivers_that_left_at_different_times_join_again_together():
    opened = []
    for left_s in (1, 7):
        joins = Joins()
        joins.on_leave(left_s)
        for second in range(left_s, 30):
            joins.follow_source(Data(1, 0, timestamp_us(second), 0, 0, b"", b""), 15)
            if joins.is_open(second):
                opened.append(second)
                break
    assert opened == [15, 15]


def test_joins_keep_to_ten_a_minute_after_a_leave():
    joins, joined = Joins(), []
    joins.on_leave(0)
    joins.follow_source(Data(1, 0, timestamp_us(1), 0, 0, b"", b""), 1)
    for second in range(1, 20):
        if joins.is_open(second):
            joins.on_join(second)
            joined.append(second)
    assert joined == [3, 9, 15]


def test_the_rule_can_change_while_running(path):
    for rule in ("paper", "steady"):
        path.receiver.retune(params(rule=rule))
        path.run(20)
        assert path.layers == 4


def test_a_blackout_leaves_the_base_layer_and_the_rest_return_after_it(path):
    path.fate = lambda packet: []
    assert path.run(10) == [Subscribe(1, "no data for 3s")]
    assert path.source.rates_bps == [250e3, 0, 0, 0]
    path.fate = lambda packet: [0]
    path.run(30)
    assert path.layers == 4


def test_a_receiver_follows_its_source_and_its_own_max_rate(path):
    path.receiver.retune(params(max_rate="1.3Mbit"))
    assert path.run(5) == [Subscribe(3, "max_rate is 1.3Mbit")]
    path.source.context.ceiling_bps = 0.8e6
    assert path.run(5) == [Subscribe(2, "the source sends only 2 of its layers")]


def test_forged_sequence_numbers_do_not_deafen_a_window(path):
    for sequence in range(10**6, 10**6 + 4):
        forged = Data(
            1, sequence, timestamp_us(path.now), 3, 1, path.source.extension(3, 0, 0), b""
        )
        path.receiver.on_data(SOURCE, forged, False, path.now)
    path.run(30)
    assert (path.layers, path.run(10)) == (4, [])


@pytest.mark.parametrize(
    "body", [b"", bytes(13), *(RttReport(0, False, 0, us).encode() for us in (0, 101_000_000))]
)
def test_senseless_feedback_is_refused_and_changes_nothing(body):
    source = new_source()
    with pytest.raises(WireError):
        source.on_feedback(RECEIVER, body, 100)
    assert source.status() == new_source().status()


@pytest.mark.parametrize(
    "fields", [(1, 0, 1), (1, 1, 0), (1, 1, U32), (1, 1, 1, RECEIVER, 2_000_000)]
)
def test_a_senseless_extension_is_refused_and_changes_nothing(fields):
    receiver = new_receiver()
    with pytest.raises(WireError):
        receiver.on_data(SOURCE, base_packet(0, Extension(*fields)), False, 1)
    assert (receiver.status(), receiver.wake_at) == ({}, new_receiver().wake_at)


_EXTENSIONS = st.binary(max_size=17) | st.builds(
    lambda *fields: Extension(*fields).encode(),
    st.integers(0, 0xFFFF),
    st.integers(0, 255),
    st.integers(0, 40_000_000),
    st.sampled_from([0, RECEIVER]),
    st.integers(0, 2_000_000),
)
_NUMBERS = st.integers(0, 9) | st.integers(0, U32)


@given(st.lists(st.tuples(_NUMBERS, st.integers(0, 5), st.integers(0, 1), _EXTENSIONS)))
def test_any_packets_leave_a_receiver_in_working_order(packets):
    receiver = new_receiver()
    for index, (sequence, layer, epoch, extension) in enumerate(packets):
        now, packet = 1 + index / 10, Data(1, sequence, 0, layer, epoch, extension, b"")
        with suppress(WireError):
            assert all(1 <= a.layers <= 4 for a in receiver.on_data(SOURCE, packet, False, now))
        receiver.on_timer(now)
        assert receiver.wake_at > now
        assert all(0 <= value < 1e12 for value in receiver.status().values())
