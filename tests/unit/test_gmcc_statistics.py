"""The paper's measures and inequalities, with values worked by hand."""

import pytest

from weircast.packets.wire import U32
from weircast.schemes.gmcc import GmccParams
from weircast.schemes.gmcc.losses import MAX_JUMP_PACKETS, Epoch, LossDetector
from weircast.schemes.gmcc.packets import Notice
from weircast.schemes.gmcc.taf import (
    Attenuation,
    Estimate,
    Window,
    displaces,
    has_room,
    may_become_cr,
    unmoved_by_shifting,
)

PARAMS = GmccParams()
PAPER = GmccParams(rule="paper")
NOTICE = Notice(800_000, 0, None, 0, 1, shifted=False, settled=False)
"""A 1,000-byte packet every 10 ms."""


@pytest.mark.parametrize(
    ("holds", "threshold"),
    [
        (lambda x: displaces(Estimate(x, 0.3), Estimate(1, 0.2), PARAMS), 1.36693),
        (lambda x: has_room(Estimate(1, 0.2), Estimate(x, 0.3), PARAMS), 2.23552),
        (lambda x: not unmoved_by_shifting(Estimate(0.2, 0.3), Estimate(x, 0.4), PARAMS), 0.34971),
        (lambda x: unmoved_by_shifting(Estimate(0.2, 0.3), Estimate(x, 0.4), PARAMS), 0.05029),
        (lambda x: may_become_cr(Estimate(x, 0.3), Estimate(1, 0.4), PARAMS), 1.31950),
    ],
    ids=["1", "2", "3 above", "3 below", "4"],
)
def test_each_condition_turns_at_its_threshold(holds, threshold):
    assert not holds(threshold - 1e-5)
    assert holds(threshold + 1e-5)


def test_a_window_keeps_the_latest_samples_and_can_shrink():
    window = Window()
    for value in (100, 2, 4, 6):
        window.add(value, keep=3)
    assert window.estimate == (4, 2)
    window.add(6, keep=2)
    assert window.estimate == (6, 0)


@pytest.mark.parametrize(("cor_mean", "second_taf"), [("arithmetic", 0.9), ("harmonic", 0.8)])
def test_taf_is_mean_itaf_times_mean_cor(cor_mean, second_taf):
    attenuation, params = Attenuation(10.0), GmccParams(cor_mean=cor_mean)
    attenuation.add(0.2, 10.5, 0.01, params)
    attenuation.add(0.4, 10.75, 0.01, params)
    assert attenuation.tafs.estimate.mean == pytest.approx((0.4 + second_taf) / 2)


def test_a_hypothetical_taf_leaves_no_sample():
    attenuation = Attenuation(0.0)
    assert attenuation.hypothetical(4.0, 0.01, PARAMS) == (0.25, 0)
    attenuation.add(0.5, 5.0, 0.01, PARAMS)
    assert attenuation.hypothetical(7.0, 0.01, PAPER) == (0.25, 0)
    assert (len(attenuation.tafs), attenuation.tafs.estimate.mean) == (1, 0.1)


@pytest.mark.parametrize(("quiet_s", "paper", "revised"), [(0.1, 5, 2), (10, 0.05, 0.05)])
def test_a_hypothetical_cor_is_the_lesser_of_its_sample_and_the_mean(quiet_s, paper, revised):
    attenuation = Attenuation(0.0)
    for at in (1.0, 2.0):
        attenuation.add(0.5, at, 0.01, PARAMS)
    tafs = [attenuation.hypothetical(2 + quiet_s, 0.01, each).mean for each in (PAPER, PARAMS)]
    assert tafs == pytest.approx([paper, revised])


def test_epochs_are_never_closer_than_one_packet_gap():
    assert Attenuation(1.0).hypothetical(1.0, 0.01, PARAMS).mean == 100


def epochs(sequences, times=None, loss_after=3):
    times = times or [index / 100 for index in range(len(sequences))]
    detector = LossDetector(sequences[0] & U32, NOTICE, times[0])
    seen = (
        detector.see(sequence & U32, 1000, NOTICE, loss_after, now)
        for sequence, now in zip(sequences, times, strict=True)
    )
    return [epoch for epoch in seen if epoch]


@pytest.mark.parametrize(("gap_s", "itaf"), [(0.04, 0.75), (0.01, 0), (0.001, 0), (0, 0)])
def test_itaf_comes_from_the_packet_before_the_loss(gap_s, itaf):
    assert epochs([1, 2, 5], [0, gap_s, 1], loss_after=1) == [Epoch(1, pytest.approx(itaf), False)]


@pytest.mark.parametrize("first", [0, U32 - 2], ids=["plain", "wrapping"])
@pytest.mark.parametrize(
    ("order", "count"),
    [
        ([0, 1, 2, 3, 4, 5, 6], 0),
        ([0, 1, 5, 6], 0),
        ([0, 1, 5, 6, 7], 1),
        ([0, 2, 4, 5, 6], 2),
        ([0, 3, 4, 2, 1, 5, 6, 7], 0),
        ([0, 3, 1, 1, 4, 5], 1),
        ([0, 2, 2, 2, 2, 1, 3, 4], 0),
        ([0, -1, -2, 1, 2, 3], 0),
        ([0, 2**30, 2**30 + 1, 2**30 + 2, 1, 2, 3], 0),
        ([0, *(n - 2 * MAX_JUMP_PACKETS for n in (0, 2, 3, 4))], 1),
    ],
)
def test_only_a_gap_with_three_later_packets_is_an_epoch(first, order, count):
    assert len(epochs([first + offset for offset in order])) == count
