"""A simulated plain switch. It snoops on IGMP, and treats every other packet alike."""

import math

from mypy_extensions import i64

from weircast.controller.membership import Membership
from weircast.controller.trees import CONFIRM_S
from weircast.packets import igmp
from weircast_testbed.plain import HOLD_S, QUERY_INTERVAL_S, Wiring
from weircast_testbed.simulation.engine import Engine
from weircast_testbed.simulation.frames import FIRST_GROUP_ADDRESS, Frame, igmp_frame
from weircast_testbed.simulation.port import Forwarder


class SimulatedPlainSwitch(Forwarder):
    def __init__(self, engine: Engine, wiring: Wiring, sources: dict[int, frozenset[int]]) -> None:
        """`sources` has each group's."""
        super().__init__()
        self._engine = engine
        self._wiring = wiring
        self._open_ports, self._routes = set(wiring.open_ports), dict(wiring.routes)
        self._membership = Membership(sources, CONFIRM_S, max_hosts=math.inf)
        self._branches: dict[int, list[int]] = {}
        engine.after(0, self._query)

    def receive(self, port: i64, frame: Frame) -> None:
        if port not in self._open_ports:
            return
        if frame.destination < FIRST_GROUP_ADDRESS:
            self._send(self._routes.get(frame.destination, port), port, frame)
            return
        for index in self._ports_for(port, frame):
            self._send(index, port, frame)

    def _send(self, port: int, came_by: int, frame: Frame) -> None:
        if port != came_by:
            self.ports[port].send_plainly(frame)

    def _ports_for(self, port: int, frame: Frame) -> list[int]:
        if frame.control and isinstance(frame.payload, bytes):
            if isinstance(report := igmp.decode(frame.payload), igmp.Report):
                changed, _ = self._membership.hear(port, report, self._engine.now, HOLD_S)
                if changed:
                    self._branches.clear()
            return list(self._wiring.open_ports)
        if (ports := self._branches.get(frame.channel)) is None:
            members = self._membership.ports(frame.source, frame.destination)
            ports = self._branches[frame.channel] = list(members)
        return ports

    def _query(self) -> None:
        if self._membership.expire(self._engine.now):
            self._branches.clear()
        for port in self._wiring.host_ports:
            self.ports[port].send_plainly(igmp_frame(self._wiring.query))
        self._engine.after(QUERY_INTERVAL_S, self._query)
