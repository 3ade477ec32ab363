"""Series are kept in runs, and a switch is asked again only when it has changed."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import layout_of
from weircast_testbed.experiment import Experiment
from weircast_testbed.recording.tracks import Track, Tracks
from weircast_testbed.scenario.generator import generate
from weircast_testbed.simulation.network import SimulatedNetwork


@given(st.lists(st.tuples(*[st.sampled_from([None, 0.0, 1.5, 2.0])] * 2), max_size=12))
def test_tracks_give_back_each_value_with_its_time(samples):
    tracks = Tracks()
    pair = [Track(tracks, "link", "", name, "metric") for name in "ab"]
    for time_s, values in enumerate(samples):
        tracks.begin_sample(time_s)
        for track, value in zip(pair, values, strict=True):
            if value is not None:
                track.add(value)
    series = tracks.take()
    for place, track in enumerate(pair):
        added = [(t, each[place]) for t, each in enumerate(samples) if each[place] is not None]
        assert list(zip(*series.get(track.key, ((), ())), strict=True)) == added


@pytest.mark.parametrize("scheme", ["stpc", "spid", "branch"])
def test_no_gauge_of_a_switch_changes_without_its_revision(scheme):
    layout = layout_of(generate(101, most_hops=3, duration_s=6), scheme=scheme)
    network = SimulatedNetwork(layout)
    experiment, seen = Experiment(layout, network), {}
    experiment.start()
    for step in range(1200):
        network.engine.run(step * 0.005)
        for name, switch in experiment.controllers.items():
            gauges = [each for each in switch.readings() if not each.metric.endswith("_total")]
            assert seen.setdefault((name, switch.revision), gauges) == gauges
    assert len({tuple(gauges) for gauges in seen.values()}) > 10
