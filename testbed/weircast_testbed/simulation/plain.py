"""A simulated plain switch. It snoops on IGMP, and treats every other packet alike."""

import math
from collections.abc import Iterable

from weircast.controller.membership import Membership
from weircast.controller.trees import CONFIRM_S
from weircast.packets import igmp
from weircast_testbed.plain import HOLD_S, QUERY_INTERVAL_S, Wiring
from weircast_testbed.simulation.engine import Engine, Frame
from weircast_testbed.simulation.port import SimulatedPort
from weircast_testbed.simulation.switch import FIRST_GROUP_ADDRESS, igmp_frame


class SimulatedPlainSwitch:
    def __init__(self, engine: Engine, wiring: Wiring, sources: dict[int, frozenset[int]]) -> None:
        """`sources` has each group's."""
        self.ports: list[SimulatedPort] = []
        self._engine = engine
        self._wiring = wiring
        self._membership = Membership(sources, CONFIRM_S, max_hosts=math.inf)
        self._branches: dict[tuple[int, int], frozenset[int]] = {}
        engine.after(0, self._query)

    def receive(self, port: int, frame: Frame) -> None:
        if port not in self._wiring.open_ports:
            return
        for index in self._ports_for(port, frame):
            if index != port:
                self.ports[index].send_plainly(frame)

    def _ports_for(self, port: int, frame: Frame) -> Iterable[int]:
        if frame.destination < FIRST_GROUP_ADDRESS:
            return [self._wiring.routes.get(frame.destination, port)]
        if isinstance(frame.payload, bytes):
            if isinstance(report := igmp.decode(frame.payload), igmp.Report):
                changed, _ = self._membership.hear(port, report, self._engine.now, HOLD_S)
                if changed:
                    self._branches.clear()
            return self._wiring.open_ports
        channel = frame.source, frame.destination
        if channel not in self._branches:
            self._branches[channel] = self._membership.ports(*channel)
        return self._branches[channel]

    def _query(self) -> None:
        if self._membership.expire(self._engine.now):
            self._branches.clear()
        for port in self._wiring.host_ports:
            self.ports[port].send_plainly(igmp_frame(self._wiring.query))
        self._engine.after(QUERY_INTERVAL_S, self._query)
