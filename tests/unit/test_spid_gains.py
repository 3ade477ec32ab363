"""The papers' gains and poles, both stability tests, and self-tuning."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from weircast.commands import weircast
from weircast.errors import InputError
from weircast.schemes.spid.gains import Group, Loop, from_epsilon
from weircast.schemes.spid.stability import (
    cases,
    characteristic,
    history_polynomial,
    largest_pole,
    routh_hurwitz,
    schur_cohn,
    unstable_case,
)
from weircast.schemes.spid.tuning import GAIN_MARGIN, self_tuned

PAPER_RTTS = ("--rtt", "4:20", "--rtt", "8:20", "--rtt", "16:20")
POLES = {
    "spid": {1: 0.9891, 2: 0.9777, 3: 0.9808, 4: 1.0169, 8: 1.1122},
    "spi": {1: 0.9749, 2: 0.9412, 3: 0.9273, 4: 0.9566, 8: 1.0334},
}

groups = st.dictionaries(st.integers(1, 24), st.integers(1, 1000), min_size=1, max_size=5)
loops = st.builds(Loop.of, groups, st.integers(1, 64), st.integers(2, 10))


def run(*arguments):
    return CliRunner().invoke(weircast, ["gains", *map(str, arguments)])


def printed(*arguments):
    return json.loads(run(*arguments, "--json").stdout)


@pytest.mark.parametrize(
    ("scheme", "a", "c", "sixtieths"),
    [
        ("spid", -1 / 600, -1 / 400, "57 54 51 48 40 40 37 34 26 26 23 20 17 14 11 8"),
        ("spi", -1 / 300, 0, "57 54 51 48 41 38 35 32 25 22 19 16 13 10 7 4"),
    ],
)
def test_gains_of_the_papers_example(scheme, a, c, sixtieths):
    gains = printed("--scheme", scheme, *PAPER_RTTS, "--epsilon", "1/20")
    assert (gains["a"], gains["c"]) == pytest.approx((a, c))
    assert gains["b"] == pytest.approx([-int(each) / 60 for each in sixtieths.split()])


@pytest.mark.parametrize("sources", [1, 2, 3, 4, 8])
@pytest.mark.parametrize("scheme", POLES)
def test_poles_of_the_papers_example(scheme, sources):
    result = printed("--scheme", scheme, *PAPER_RTTS, "--epsilon", 0.05, "--sources", sources)
    pole = POLES[scheme][sources]
    assert result["largest_pole"] == pytest.approx(pole, abs=5e-5)
    assert result["stable"] is result["schur_cohn"] is result["routh_hurwitz"] is (pole < 1)


@given(groups, st.floats(0.001, 0.3), st.booleans())
def test_formulas_make_every_coefficient_epsilon(receivers_by_rtt, epsilon, derivative):
    loop = Loop.of(receivers_by_rtt)
    polynomial = characteristic(from_epsilon(loop, epsilon, derivative), loop.groups, 1)
    expected = [1] + [-epsilon] * (loop.tau + 2 * derivative)
    assert np.abs(np.polynomial.polynomial.polysub(polynomial, expected)).max() < 1e-9


def assert_both_tests_agree_with_numpy(polynomial):
    pole = np.abs(np.roots(polynomial)).max(initial=0)
    assume(abs(pole - 1) > 1e-4)
    assert schur_cohn([polynomial]) == [pole < 1]
    assert routh_hurwitz(polynomial) == (pole < 1)


@given(st.lists(st.floats(-0.7, 0.7), max_size=20))
@settings(max_examples=300)
def test_both_tests_on_any_polynomial(coefficients):
    assert_both_tests_agree_with_numpy(np.array([1, *coefficients]))


@given(groups, st.integers(1, 4), st.floats(0.01, 1.2), st.booleans())
@settings(max_examples=200)
def test_both_tests_on_closed_loops(receivers_by_rtt, sources, part_of_limit, derivative):
    loop = Loop.of(receivers_by_rtt)
    gains = from_epsilon(loop, part_of_limit / (loop.tau + 2), derivative)
    assert_both_tests_agree_with_numpy(characteristic(gains, loop.groups, sources))


@pytest.mark.parametrize(("part_of_limit", "stable"), [(0.99, True), (1, False), (1.01, False)])
@pytest.mark.parametrize("tau", [1, 16, 256])
def test_both_tests_at_the_papers_limit(tau, part_of_limit, stable):
    loop = Loop.of({tau: 7})
    polynomial = characteristic(from_epsilon(loop, part_of_limit / (tau + 2), 1), loop.groups, 1)
    assert schur_cohn([polynomial])[0] is routh_hurwitz(polynomial) is stable


@pytest.mark.parametrize("polynomial", [[1, 1], [1, -1], [1, 0, 1], [1, 0, 0, -1]])
def test_a_pole_on_the_circle_is_unstable(polynomial):
    assert not schur_cohn([np.array(polynomial, dtype=float)])[0]
    assert not routh_hurwitz(np.array(polynomial, dtype=float))


def test_gains_that_the_papers_prove_stable_can_fail_with_a_nearer_bottleneck():
    gains = from_epsilon(Loop.of({16: 1}), 0.001, 1)
    assert largest_pole(characteristic(gains, [Group(16, 1)], 1)) < 1
    case = unstable_case(gains, Loop.of({16: 1}))
    assert "shared bottleneck" in case.name
    assert largest_pole(case.polynomial) > 1


@given(loops, st.booleans())
@settings(max_examples=60)
def test_self_tuned_gains_are_stable_in_every_case_with_a_margin(loop, derivative):
    gains = self_tuned(loop, derivative=derivative)
    assert gains.a < 0
    assert (gains.c < 0) == derivative
    for sources in (loop.sources, int(GAIN_MARGIN * loop.sources) - 1):
        for case in cases(gains, loop._replace(sources=sources)):
            assert largest_pole(case.polynomial) < 1, case.name


@given(groups, groups, st.booleans(), st.data())
@settings(max_examples=60)
def test_sources_tuned_to_different_round_trips_are_stable_together(near, far, derivative, data):
    """One queue has every receiver behind it: z - 1 = the sum of each source's K z^-d / B."""
    add, times = np.polynomial.polynomial.polyadd, np.convolve
    histories, answers = [], []
    for loop in (Loop.of(near, 2), Loop.of(far, 2)):
        gains = self_tuned(loop, derivative=derivative)
        delay = data.draw(st.integers(1, loop.groups[0].rtt_periods))
        histories.append(history_polynomial(gains))
        answers.append(loop.receivers * np.array([0] * (delay + 1) + [-gains.a - gains.c, gains.c]))
    closing = add(times(answers[0], histories[1]), times(answers[1], histories[0]))
    assert largest_pole(add(times([1, -1], times(*histories)), closing)) < 1


@pytest.mark.parametrize("scheme", POLES)
def test_self_tuning_holds_eight_sources_and_beats_the_papers_gain(scheme):
    one, eight = (printed("--scheme", scheme, *PAPER_RTTS, "--sources", m) for m in (1, 8))
    assert eight["stable"] and eight["stable_in_every_case"]
    assert eight["a"] == pytest.approx(one["a"] / 8)
    assert eight["largest_pole"] == pytest.approx(one["largest_pole"])
    assert one["largest_pole"] < POLES[scheme][1]


def test_text_names_the_case_that_fails():
    text = run(*PAPER_RTTS, "--epsilon", "1/20", "--sources", 4).stdout
    assert "1.0169  UNSTABLE    UNSTABLE" in text
    assert "Unstable with every queue moving" in text


def test_groups_may_share_one_option_and_repeat():
    assert printed("--rtt", "16:20", "4:5", "8:20", "4:15") == printed(*PAPER_RTTS)


@pytest.mark.parametrize(
    "arguments",
    [
        *(f"--rtt {group}" for group in ("4", "0:1", "4:0", "257:1", "4ms:1", "1:2:3")),
        *(f"--rtt 4:1 --epsilon {epsilon}" for epsilon in ("0", "1", "nan", "1/0", "x")),
        "--rtt 4:1 --sources 0",
        "--rtt 4:1 --scheme stpc",
    ],
)
def test_bad_arguments_exit_2(arguments):
    result = run(*arguments.split())
    assert result.exit_code == 2
    assert f"Invalid value for '{arguments.split()[-2]}'" in result.stderr


def test_plot_is_drawn_once_and_overwrites_nothing(tmp_path):
    path = tmp_path / "poles.svg"
    assert run(*PAPER_RTTS, "--epsilon", "1/20", "--plot", path).exit_code == 0
    drawn = path.read_text()
    assert "every queue moving: 0.9891" in drawn
    for refused in (path, tmp_path / "poles.txt"):
        assert isinstance(run(*PAPER_RTTS, "--plot", refused).exception, InputError)
    assert [each.read_text() for each in tmp_path.iterdir()] == [drawn]
