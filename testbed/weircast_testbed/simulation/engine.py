"""Virtual time, and the events that are due in it."""

from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any, Final

from librt.vecs import append, vec
from mypy_extensions import i64, mypyc_attr

from weircast.runtime.clock import Alarm, Clock


class Event:
    def happen(self) -> None:
        raise NotImplementedError


_NO_EVENT: Final = Event()


class Call(Event):
    def __init__(self, callback: Callable[[], None]) -> None:
        self._callback: Final = callback

    def happen(self) -> None:
        self._callback()


class Engine:
    """Events that are due at one time happen in the order that they were booked.

    Their heap holds only numbers, since moving objects in it would keep missing the cache.
    """

    def __init__(self, now: float) -> None:
        self.now = now
        self.ports = count(1)
        """A number for each flow."""
        self._times, self._orders, self._slots = vec[float](), vec[i64](), vec[i64]()
        """The heap. A slot is a place in `_events`, and those beyond the heap's size are free."""
        self._events = vec[Event]()
        self._size: i64 = 0
        self._booked: i64 = 0
        self._is_first_spent = False
        """Most events book another, which takes their place for half the cost of moving both."""

    def next_order(self) -> i64:
        self._booked += 1
        return self._booked

    def book(self, at: float, event: Event) -> None:
        self.add(at, self.next_order(), event)

    def after(self, delay_s: float, action: Callable[..., None], *arguments: Any) -> None:
        self.book(self.now + delay_s, Call(partial(action, *arguments)))

    def add(self, at: float, order: i64, event: Event) -> None:
        if self._is_first_spent:
            self._is_first_spent = False
            self._events[self._slots[0]] = event
            self._sink(at, order, self._slots[0])
            return
        if self._size == len(self._slots):
            self._times, self._orders = append(self._times, 0.0), append(self._orders, 0)
            self._events = append(self._events, _NO_EVENT)
            self._slots = append(self._slots, self._size)
        self._events[self._slots[self._size]] = event
        self._rise(at, order, self._slots[self._size])

    def run(self, until: float, most_events: i64 = -1) -> bool:
        """Play the events that are due before `until`. Returns False if there were too many."""
        self._remove_spent()
        while self._size and self._times[0] < until:
            if most_events == 0:
                return False
            most_events -= 1
            self.now, self._is_first_spent = self._times[0], True
            self._events[self._slots[0]].happen()
            self._remove_spent()
        self.now = until
        return True

    def _remove_spent(self) -> None:
        if self._is_first_spent:
            self._is_first_spent = False
            self._size = last = self._size - 1
            spent = self._slots[0]
            self._sink(self._times[last], self._orders[last], self._slots[last])
            self._slots[last], self._events[spent] = spent, _NO_EVENT

    def _rise(self, at: float, order: i64, slot: i64) -> None:
        """From a new place at the bottom."""
        times, orders, slots = self._times, self._orders, self._slots
        place = self._size
        self._size += 1
        while place > 0:
            above = (place - 1) >> 1
            if times[above] < at or (times[above] == at and orders[above] < order):
                break
            times[place] = times[above]
            orders[place] = orders[above]
            slots[place] = slots[above]
            place = above
        times[place], orders[place], slots[place] = at, order, slot

    def _sink(self, at: float, order: i64, slot: i64) -> None:
        """From the top."""
        times, orders, slots, size = self._times, self._orders, self._slots, self._size
        place: i64 = 0
        while (below := 2 * place + 1) < size:
            if below + 1 < size:
                left, right = times[below], times[below + 1]
                if right < left or (right == left and orders[below + 1] < orders[below]):
                    below += 1
            if at < times[below] or (at == times[below] and order < orders[below]):
                break
            times[place] = times[below]
            orders[place] = orders[below]
            slots[place] = slots[below]
            place = below
        times[place], orders[place], slots[place] = at, order, slot


@mypyc_attr(free_list_len=1)
class _Ring(Event):
    def __init__(self, alarm: Alarm, when: float) -> None:
        self._alarm: Final = alarm
        self._when = when

    def happen(self) -> None:
        self._alarm.ring(self._when)


class VirtualClock(Clock):
    def __init__(self, engine: Engine) -> None:
        self._engine: Final = engine

    def now(self) -> float:
        return self._engine.now

    def call_at(self, when: float, callback: Callable[[], None]) -> None:
        self._engine.book(max(when, self._engine.now), Call(callback))

    def ring_at(self, when: float, alarm: Alarm) -> None:
        self._engine.book(max(when, self._engine.now), _Ring(alarm, when))
