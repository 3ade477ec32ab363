"""The eBPF switch's ports: their qdiscs, their filters, and their place in the kernel's bridge."""

import socket
from collections.abc import Collection
from contextlib import suppress

from weircast.dataplane import shaper
from weircast.dataplane.base import Port
from weircast.dataplane.ebpf.bridge import KernelBridge
from weircast.dataplane.ebpf.loader import Program
from weircast.dataplane.ebpf.mirrors import Mirrors
from weircast.dataplane.encoding import to_vector
from weircast.dataplane.netlink import CLSACT, EGRESS_HOOK, INGRESS_HOOK, TrafficControl
from weircast.dataplane.shaper import Shaper
from weircast.packets.limits import MAX_CHANNELS, MAX_PORTS

_OFF, _BLOCKED, _OPEN = range(3)
"""As ports.h numbers them."""


class Ports:
    """A change reaches the interfaces' filters at the next `attach`."""

    def __init__(
        self, program: Program, address: int, time_scale: float, interfaces: Collection[str]
    ) -> None:
        self.shapers: dict[int, Shaper] = {}
        self.settings: dict[int, Port] = {}
        self._program = program
        self._address = address
        self._scale = time_scale
        self._tc = TrafficControl()
        self.bridge = KernelBridge(interfaces)
        self._open: frozenset[int] | None = None
        self._bridging: dict[int, int] = {}
        """As each attached port has it."""
        self._changed: set[int] = set()
        self._mirrors: dict[int, Mirrors] = {}

    def set(self, number: int, port: Port) -> None:
        if self.settings.get(number) == port:
            return
        rate_bps = port.rate_bps / self._scale
        if link := self.shapers.get(number):
            link.set_limit(port.queue_bytes)
        else:
            link = Shaper(self._tc, port.interface, rate_bps, port.queue_bytes)
            self.shapers[number], self._mirrors[number] = link, Mirrors(self._tc, link.ifindex)
            self._program.locate_queue(link.ifindex, number, shaper.SHARED)
            self._program["port_numbers"].write(link.ifindex, number)
        self.settings[number] = port
        self.set_rate(number, port.rate_bps)
        self._changed.add(number)

    def set_rate(self, number: int, rate_bps: float) -> None:
        port, link = self.settings[number], self.shapers[number]
        link.set_rate(rate_bps / self._scale)
        if port.red:
            settings = port.red.fixed_point(port.queue_bytes, link.rate_bps)
            self._program["red_ports"].write(number, settings._asdict())

    def remove(self, number: int) -> None:
        link, program = self.shapers.pop(number), self._program
        self._changed.discard(number)
        self._bridging.pop(number, None)
        self.bridge.leave(self.settings.pop(number).interface)
        program["ports"].clear(number)
        for queue in range(MAX_CHANNELS + 1):  # before the qdiscs that these point to are freed
            program["queues"].clear(queue * MAX_PORTS + number)
        self._release(link)
        program["port_numbers"].delete(link.ifindex)
        program["drops"].clear(number)
        del self._mirrors[number]
        self._follow_with_mirrors()

    def set_bridge(self, open_ports: frozenset[int] | None) -> None:
        self._open = open_ports
        self._changed.update(n for n in self.shapers if self._bridging.get(n) != self._wanted(n))

    def attach(self) -> None:
        if not self._changed:
            return
        changed, self._changed = sorted(self._changed), set()
        if self._open is None:
            self.bridge.delete()
        else:
            self._filter(self.bridge.create(), has_red=False)
        for number in changed:
            self._bridging[number] = self._wanted(number)
            entry = {"ifindex": self.shapers[number].ifindex, "bridging": self._bridging[number]}
            entry["switch_address"] = socket.htonl(self._address)
            self._program["ports"].write(number, entry)
        for number in changed:
            self._filter(self.shapers[number].ifindex, has_red=bool(self.settings[number].red))
            if self._bridging[number] == _OPEN:  # only now, or the bridge would flood the sessions
                self.bridge.join(self.settings[number].interface)
            else:
                self.bridge.leave(self.settings[number].interface)
        self._follow_with_mirrors()  # only now, since a killed controller's program used its own

    def close(self) -> None:
        self.bridge.delete()
        for link in self.shapers.values():
            self._release(link)
        self._tc.close()

    def _wanted(self, number: int) -> int:
        if self._open is None:
            return _OFF
        return _OPEN if number in self._open else _BLOCKED

    def _follow_with_mirrors(self) -> None:
        attached = {n: link.ifindex for n, link in self.shapers.items() if n not in self._changed}
        for number in attached:
            others = {n: ifindex for n, ifindex in attached.items() if n != number}
            is_ready = self._mirrors[number].point_at(others)
            self._program["mirrored"].write(number, to_vector(others) if is_ready else 0)

    def _filter(self, ifindex: int, *, has_red: bool) -> None:
        self._tc.add_clsact(ifindex)
        if has_red:
            self._tc.set_bpf_filter(ifindex, EGRESS_HOOK, self._program.egress_fd)
        else:
            self._tc.delete_filters(ifindex, EGRESS_HOOK)
        self._tc.set_bpf_filter(ifindex, INGRESS_HOOK, self._program.ingress_fd)

    def _release(self, link: Shaper) -> None:
        with suppress(OSError):  # it has none until it is attached
            self._tc.delete_qdisc(link.ifindex, CLSACT)
        link.remove()
