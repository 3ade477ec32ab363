"""The simulator's own heap and rings give the order that a sorted list would."""

import gc
import weakref
from random import Random

import pytest

from tests.support import Tap, layout_of
from weircast_testbed.scenario.generator import generate
from weircast_testbed.simulation.engine import Engine
from weircast_testbed.simulation.frames import Frame
from weircast_testbed.simulation.lanes import Lane
from weircast_testbed.simulation.run import simulate


@pytest.mark.parametrize("seed", range(20))
def test_frames_and_calls_come_by_time_and_then_in_the_order_of_booking(seed):
    random, engine = Random(seed), Engine(0.0)
    booked, happened = [], []

    def happen(number):
        happened.append((engine.now, number))
        for _ in range(random.choice((0, 0, 1, 1, 2, 9)) if len(booked) < 3000 else 0):
            book()

    tap = Tap(lambda frame: happen(frame.size))
    lanes = {Lane(engine): 0.0 for _ in range(seed % 7)}

    def book():
        delay_s, number = random.randrange(12) / 4, len(booked)  # so that many times are equal
        if lane := random.choice([None, *lanes]):
            lanes[lane] = max(lanes[lane], engine.now + delay_s)
            booked.append((lanes[lane], number))
            lane.send(engine.now + delay_s, Frame(0, 0, number, None), tap)
        else:
            booked.append((engine.now + delay_s, number))
            engine.after(delay_s, happen, number)

    for _ in range(30):
        book()
    while not engine.run(1e6, random.randrange(50)):
        pass
    assert len(booked) >= 3000
    assert happened == sorted(booked)


def test_an_event_at_the_end_of_a_step_waits_for_the_next():
    engine, happened = Engine(0.0), []
    engine.after(1.0, happened.append, "due")
    assert engine.run(1.0)
    assert (engine.now, happened) == (1.0, [])
    assert engine.run(1.5)
    assert (engine.now, happened) == (1.5, ["due"])


def test_a_simulation_is_freed_with_what_was_still_on_its_links():
    """A sweep or a notebook makes thousands in one process."""
    layout = layout_of(generate(3, most_hops=3, duration_s=2))
    kept = weakref.ref(layout)
    simulate(layout)
    del layout
    gc.collect()
    assert kept() is None
