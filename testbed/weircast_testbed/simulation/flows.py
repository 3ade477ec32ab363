"""Simulated traffic with no congestion control: constant-rate UDP, and pings."""

import math
from collections.abc import Sequence
from random import Random

from mypy_extensions import i64

from weircast_testbed.scenario.model import Flow
from weircast_testbed.simulation.engine import Call, Engine
from weircast_testbed.simulation.frames import Endpoint, Frame
from weircast_testbed.simulation.host import JITTER_S, SimulatedHost
from weircast_testbed.traffic import Trips


class _Datagrams(Endpoint):
    def __init__(
        self, engine: Engine, flow: Flow, sender: SimulatedHost, destination: int, trips: Trips
    ) -> None:
        self._engine, self._sender, self._trips = engine, sender, trips
        self._destination, self._port = destination, next(engine.ports)
        self._size, self._is_expedited = flow.packet_bytes, flow.dscp == "ef"

    def _depart(self) -> None:
        self._send(self._sender, self._destination, self._trips.depart(), self._engine.now)

    def _send(self, host: SimulatedHost, destination: int, number: int, sent_at: float) -> None:
        frame = Frame(host.address, destination, self._size, self, False, False, self._port)
        frame.is_expedited, frame.number, frame.sent_at = self._is_expedited, number, sent_at
        host.send(frame)


class UdpFlow(_Datagrams):
    def __init__(
        self,
        engine: Engine,
        flow: Flow,
        sender: SimulatedHost,
        receivers: Sequence[SimulatedHost],
        destination: int,
        trips: Trips,
        random: Random,
    ) -> None:
        super().__init__(engine, flow, sender, destination, trips)
        self.received_bytes = [0] * len(receivers)
        self._places = {host.address: place for place, host in enumerate(receivers)}
        self._random, self._running = random, False
        self._gap_s = flow.packet_bytes * 8 / (flow.rate or math.inf)
        self._next_tick = Call(self._tick)
        for host in receivers if flow.is_multicast else ():
            host.set_joined(destination, True)

    def start(self) -> None:
        self._running = True
        self._tick()

    def stop(self) -> None:
        self._running = False

    def arrive(self, frame: Frame, host: i64) -> None:
        if (place := self._places.get(host)) is not None:
            self.received_bytes[place] += self._size
            self._trips.arrive(frame.number, self._engine.now - frame.sent_at, place)

    def _tick(self) -> None:
        if self._running:
            now, jitter_s = self._engine.now, min(self._gap_s, JITTER_S) * self._random.random()
            self._engine.book(now + jitter_s, Call(self._depart))
            self._engine.book(now + self._gap_s, self._next_tick)


class PingFlow(_Datagrams):
    def __init__(
        self,
        engine: Engine,
        flow: Flow,
        sender: SimulatedHost,
        receiver: SimulatedHost,
        destination: int,
        trips: Trips,
    ) -> None:
        super().__init__(engine, flow, sender, destination, trips)
        self.received_bytes = [0]
        self._receiver = receiver

    def start(self) -> None:
        self._depart()

    def stop(self) -> None:
        return

    def arrive(self, frame: Frame, host: i64) -> None:
        if host == self._receiver.address:
            self._send(self._receiver, self._sender.address, frame.number, frame.sent_at)
        else:
            self.received_bytes[0] += self._size
            self._trips.arrive(frame.number, self._engine.now - frame.sent_at)
