"""The simulator's own heap and rings give the order that a sorted list would."""

import gc
import weakref
from collections import deque
from random import Random

import pytest

from tests.support import Tap, layout_of
from weircast_testbed.scenario.generator import generate
from weircast_testbed.scenario.links import LinkState
from weircast_testbed.simulation.engine import Engine
from weircast_testbed.simulation.fifo import Fifo
from weircast_testbed.simulation.frames import Frame
from weircast_testbed.simulation.lanes import Lane, Lanes
from weircast_testbed.simulation.run import simulate
from weircast_testbed.simulation.wire import Wire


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


@pytest.mark.parametrize("seed", range(10))
def test_links_that_share_lanes_deliver_as_if_each_were_alone(seed):
    def arrivals(lanes_of):
        random, engine, heard = Random(seed), Engine(0.0), []

        def state():
            rate_bps, delay_s = random.choice((1e6, 8e6)), random.choice((0.0, 0.01, 0.05))
            return LinkState(
                rate_bps, 0, 0, delay_s=delay_s, jitter_s=random.choice((0, 0, 0, 0.01))
            )

        def send(wire, number):
            if random.random() < 0.01:
                wire.set_state(state())
            free_at = wire.carry(Frame(0, 0, random.choice((64, 1500)), number), engine.now)
            engine.after(free_at - engine.now + random.choice((0, 0.003)), send, wire, number + 1)

        tap, shared = Tap(lambda frame: heard.append((engine.now, frame.payload))), Lanes(engine)
        for link in range(12):
            send(Wire(lanes_of(engine, shared), state(), lambda: Random(1), tap), 10_000 * link)
        engine.run(1.0)
        return heard

    together = arrivals(lambda engine, shared: shared)
    assert together == arrivals(lambda engine, shared: Lanes(engine))
    for link in range(12):
        own = [number for _, number in together if number // 10_000 == link]
        assert own == list(range(10_000 * link, 10_000 * link + max(50, len(own))))


def test_a_queue_keeps_its_order_as_it_grows_and_wraps():
    random, fifo, waiting = Random(1), Fifo(), deque()
    for number in range(3000):
        if waiting and random.random() < 0.47:
            assert fifo.first is waiting[0]
            assert fifo.pop() is waiting.popleft()
        else:
            waiting.append(Frame(0, 0, number, None))
            fifo.push(waiting[-1])
        assert fifo.count == len(waiting)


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
