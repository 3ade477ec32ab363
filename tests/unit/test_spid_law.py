"""The laws at a source and a receiver, driven by hand, and their parameters."""

import struct
from random import Random

import pytest

from weircast.errors import FieldError
from weircast.packets import wire
from weircast.packets.wire import CONFIRMED, Control, Kind
from weircast.packets.wrapping import timestamp_us
from weircast.schemes.base import Context
from weircast.schemes.params import PathFacts
from weircast.schemes.spid import SPI, SPID
from weircast.session import Session

PERIOD_S = 0.001
PAPER_RTTS_S = [0.004] * 20 + [0.008] * 20 + [0.016] * 20


def session(scheme=SPID, sources=1, rtts_s=PAPER_RTTS_S, **settings):
    facts = {"rtt": max(rtts_s), "receiver_rtts": tuple(rtts_s), "sources": sources, "hops": 2}
    path = PathFacts().model_copy(update=facts)
    settings = {"period": "1ms", "echo_interval": "20ms", "initial_rate": "1Mbit", **settings}
    return Session("s", 1, scheme, 0, tuple(range(sources)), settings, path)


class Bench:
    """A source that is told what to see. Each receiver echoes every tenth period."""

    def __init__(self, session, ceiling_bps=1e9):
        self.session, self.periods, self.drain_bps = session, 0, 2_000_000
        self.rtts_s = list(session.path.receiver_rtts)
        context = Context(0, Random(1), 0.0, ceiling_bps)
        self.law = session.scheme.source(session.scheme, session.params(), context)

    def echo(self, receiver, rtt_s):
        now = self.periods * PERIOD_S
        self.law.on_feedback(receiver, struct.pack("!I", timestamp_us(now - rtt_s)), now)

    def run(self, periods, depth=1000, sources=1, flags=CONFIRMED):
        """Every receiver wants 1000 B and sees `depth`. Returns the last rate."""
        for _ in range(periods):
            if self.periods % 10 == 0:
                for receiver, rtt_s in enumerate(self.rtts_s):
                    self.echo(receiver, rtt_s)
            n, now, rate = len(self.rtts_s), self.periods * PERIOD_S, self.drain_bps // 8
            bcp = Control(Kind.BCP, 1, 0, 0, n * depth, n * 1000, rate, n, sources, flags)
            self.law.on_bcp(bcp, 0, now)
            self.law.on_period(now)
            self.periods += 1
        return self.law.rates_bps[0]

    def tune(self, scheme=None, **changes):
        self.session = self.session.tuned(changes, scheme)
        self.law.retune(self.session.scheme, self.session.params())


def test_the_law_is_equation_3():
    bench = Bench(session(rtts_s=[0.002], a="-1/10", b="-0.5 -0.25", c="-0.05", mu="7Mbit"))
    assert bench.run(500) == pytest.approx(4e6)
    # 100 B more is 0.8 Mb/s over one period.
    assert bench.run(1, depth=1100) == pytest.approx(7e6 - 80e3 - 40e3 - 2e6 - 1e6)
    assert bench.run(1, depth=1100) == pytest.approx(7e6 - 80e3 - 3.88e6 / 2 - 1e6)


@pytest.mark.parametrize("scheme", [SPID, SPI])
@pytest.mark.parametrize("sources", [1, 8])
def test_a_queue_at_its_target_gives_an_equal_share(scheme, sources):
    assert Bench(session(scheme)).run(500, sources=sources) == pytest.approx(2e6 / sources)


@pytest.mark.parametrize("drain_bps", [1_000_000, 8_000_000])
@pytest.mark.parametrize("sources", [1, 4])
def test_a_new_drain_rate_is_followed_at_once(drain_bps, sources):
    bench = Bench(session())
    bench.run(500, sources=sources)
    bench.drain_bps = drain_bps
    assert bench.run(1, sources=sources) == pytest.approx(drain_bps / sources)
    assert bench.run(20, sources=sources) == pytest.approx(drain_bps / sources)


def test_a_fall_does_not_wait_for_the_next_period_unless_mu_is_pinned():
    slower = Control(Kind.BCP, 1, 0, 0, 60_000, 60_000, 125_000, 60, 1, CONFIRMED)
    for mu, part in (("auto", 0.5), ("15Mbit", 1)):
        bench = Bench(session(mu=mu))
        before_bps = bench.run(500)
        bench.law.on_bcp(slower, 0, 0.5)
        assert bench.law.rates_bps[0] == pytest.approx(part * before_bps)


def test_what_was_borrowed_is_soon_repaid_once_queues_pass_their_targets():
    modest, borrower = Bench(session()), Bench(session())
    assert borrower.run(500, depth=0, sources=2) > 1.3 * modest.run(500, depth=300, sources=2)
    assert borrower.run(400, 2000, sources=2) == pytest.approx(modest.run(400, 2000, 2), rel=0.02)


def test_the_history_holds_the_clamped_rate():
    bench = Bench(session(rtts_s=[0.001], a="-0.1", b="-0.5", mu="4Mbit"), ceiling_bps=2e6)
    assert bench.run(500) == 2e6
    assert bench.run(1, depth=3500) == pytest.approx(4e6 - 2e6 - 2e6 / 2)
    assert bench.run(1, depth=10**6) == bench.session.params().min_rate


def test_the_law_waits_for_every_branch_but_not_for_ever():
    bench = Bench(session(timeout="50ms"))
    assert bench.run(50, flags=0) == 1e6
    assert bench.run(500, flags=0) == pytest.approx(2e6)
    assert bench.law.status()["confirmed"] == 0


def test_measured_round_trips_give_the_papers_gains():
    bench = Bench(session(rtts_s=[0.012], epsilon="1/20"))
    bench.rtts_s = PAPER_RTTS_S
    bench.run(50)
    status = bench.law.status()
    assert (status["gain_a"], status["gain_c"]) == pytest.approx((-1 / 600, -1 / 400))
    assert (status["rtt_periods"], status["pinned_gains"]) == (16, "stable")


def test_gains_follow_membership_and_ignore_jitter():
    bench = Bench(session(rtts_s=[0.004, 0.016]))
    bench.run(50)
    before = bench.law.status()
    bench.rtts_s = [0.0047, 0.0153]
    bench.run(100)
    bench.echo(1, 0.04)
    bench.run(9)
    assert bench.law.status() == before
    bench.rtts_s = [0.004]
    bench.run(100)
    assert bench.law.status()["rtt_periods"] == 4
    bench.rtts_s = [0.009]
    bench.run(50)
    assert bench.law.status()["rtt_periods"] == 9


@pytest.mark.parametrize(
    "change",
    [
        lambda bench: bench.tune(SPI),
        lambda bench: bench.tune(epsilon="1/20"),
        lambda bench: bench.tune(a="-0.001"),
        lambda bench: bench.tune(mu="15Mbit"),
        lambda bench: bench.tune(period="2ms"),
        lambda bench: bench.rtts_s.extend([0.03] * 40),
    ],
)
def test_a_change_of_gains_makes_no_jump(change):
    bench = Bench(session())
    before_bps = bench.run(500, depth=3000)
    change(bench)
    assert bench.run(1, depth=3000) == pytest.approx(before_bps)
    assert bench.run(500, depth=3000) != pytest.approx(before_bps, rel=0.01)


def test_a_new_source_makes_no_jump():
    bench = Bench(session())
    rates_bps = [bench.run(500, depth=1200), *(bench.run(1, 1200, sources=2) for _ in range(200))]
    assert all(abs(rates_bps[n + 1] / rates_bps[n] - 1) < 0.05 for n in range(200))
    assert rates_bps[-1] == pytest.approx(rates_bps[0] / 2, rel=0.01)


def test_pinned_gains_that_become_unstable_say_so():
    bench = Bench(session(epsilon="1/20"))
    bench.run(100)
    bench.run(1, sources=4)
    assert bench.law.status()["pinned_gains"] == "unstable with every queue moving"


@pytest.mark.parametrize("body", [b"", bytes(5), struct.pack("!I", 2_000_000), bytes(4)])
def test_an_echo_of_no_recent_fcp_is_rejected(body):
    with pytest.raises(wire.WireError):
        Bench(session()).law.on_feedback(1, body, 1.0)


def test_receivers_echo_soon_apart_and_then_once_an_interval():
    params, firsts = session().params(), set()
    for seed in range(20):
        law = SPID.receiver(params, Context(0, Random(seed), 0.0))
        fcps = [Control(Kind.FCP, 1, n, 1000 * n) for n in range(100)]
        sent = [each for fcp in fcps for each in law.on_fcp(9, fcp, fcp.sent_us / 1e6)]
        assert [each.source for each in sent] == [9] * 5
        firsts.add(int.from_bytes(sent[0].body))
    assert len(firsts) > 3
    assert max(firsts) <= 5000


@pytest.mark.parametrize(
    ("settings", "key", "reason"),
    [
        ({"epsilon": "1/20", "sources": 4}, "epsilon", "4 sources .* every queue moving.* 1.0169"),
        ({"epsilon": "1/20", "sources": 8, "scheme": SPI}, "epsilon", "1.0334"),
        ({"epsilon": "1/18"}, "epsilon", "unstable"),
        ({"epsilon": "0.001", "rtts_s": [0.016]}, "epsilon", "shared bottleneck"),
        ({"a": "0.001"}, "a", "unstable"),
        ({"a": "-0.001", "b": "-1.5"}, "a", "a and b would be unstable"),
        ({"a": "-0.001", "epsilon": "0.05"}, "epsilon", "cannot both"),
        ({"c": "-0.001"}, "c", "only together with a"),
        ({"a": "-0.001", "c": "0", "scheme": SPI}, "c", "unknown spi parameter"),
        ({"a": "-0.001", "b": "0,5"}, "b", "not a number"),
        ({"a": "inf"}, "a", "within"),
        ({"epsilon": {"n1": "0.05"}}, "epsilon", "same on every node"),
        ({"mu": "6"}, "mu", "no unit"),
        ({"rtts_s": [0.3]}, "period", "at most 256 periods"),
    ],
)
def test_bad_settings_are_refused_with_the_reason(settings, key, reason):
    with pytest.raises(FieldError, match=reason) as refusal:
        session(**settings)
    assert refusal.value.path == (key,)


def test_live_tuning_is_checked_and_auto_unpins():
    pinned = session(sources=2, epsilon="1/20")
    with pytest.raises(FieldError, match="unstable"):
        pinned.tuned({"period": "0.5ms"})
    assert pinned.tuned({"period": "0.5ms", "epsilon": "Auto"}).params().epsilon is None


def test_printed_parameters_load_back():
    params = session(a="-1/1000", b="[-0.5, -1/3]", mu="6Mbit").params()
    printed = params.model_dump(mode="json")
    assert (printed["epsilon"], params.b) == ("auto", (-0.5, -1 / 3))
    assert session(**printed).params() == params
