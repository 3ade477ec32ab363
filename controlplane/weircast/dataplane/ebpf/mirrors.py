"""tc filters that copy a packet to the ports that the eBPF program has set in its mark.

`bpf_clone_redirect` copies a packet's bytes for every port, and tc's mirred action shares them.
"""

from collections.abc import Mapping

from weircast.dataplane import classic
from weircast.dataplane.netlink import INGRESS_HOOK, TrafficControl

FEWEST_COPIES = 4
"""For fewer, asking each port's filter costs more than it saves. ports.h has the same number."""
_MIRRORS, _LAST = 2, 3
"""Priorities. The program has the first."""
_STOLEN = classic.step(classic.RETURN, 4)


class Mirrors:
    """Those of one interface, behind the program at its ingress."""

    def __init__(self, tc: TrafficControl, ifindex: int) -> None:
        self._tc, self._ifindex = tc, ifindex
        self._targets: Mapping[int, int] = {}

    def point_at(self, targets: Mapping[int, int]) -> bool:
        """`targets` has each port's ifindex. Returns whether the program may rely on them."""
        tc, hook = self._tc, (self._ifindex, INGRESS_HOOK)
        before, self._targets = self._targets, {}
        if len(targets) < FEWEST_COPIES:
            return False
        try:
            if not before:
                tc.delete_filters(*hook, _MIRRORS)  # a killed controller's
                tc.set_classic_filter(*hook, _LAST, 1, _STOLEN)
            for number in before.keys() - targets.keys():
                tc.delete_filters(*hook, _MIRRORS, 1 + number)
            for number, ifindex in targets.items() - before.items():
                has_port = classic.if_mark(classic.IF_ANY_BIT, 1 << number)
                tc.set_classic_filter(*hook, _MIRRORS, 1 + number, has_port, ifindex)
        except OSError:  # a kernel may lack the action, and the program then makes the copies
            return False
        self._targets = targets
        return True
