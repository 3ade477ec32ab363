"""tc filters that copy a packet to the ports that the eBPF program has set in its mark.

`bpf_clone_redirect` copies a packet's bytes for every port, and tc's mirred action shares them.
"""

import struct
from collections.abc import Mapping

from weircast.dataplane.netlink import INGRESS_HOOK, TrafficControl

FEWEST_COPIES = 4
"""For fewer, asking each port's filter costs more than it saves. ports.h has the same number."""
_MIRRORS, _LAST = 2, 3
"""Priorities. The program has the first."""

# The filters are classic BPF, which needs no loading.
_INSTRUCTION = struct.Struct("HBBI")
_LOAD_MARK = _INSTRUCTION.pack(0x20, 0, 0, 0xFFFF_F014)
_SKIP_UNLESS_SET, _RETURN = 0x45, 0x06
_MATCH, _NO_MATCH, _STOLEN = (_INSTRUCTION.pack(_RETURN, 0, 0, n) for n in (0xFFFF_FFFF, 0, 4))


def _has_port(number: int) -> bytes:
    return _LOAD_MARK + _INSTRUCTION.pack(_SKIP_UNLESS_SET, 0, 1, 1 << number) + _MATCH + _NO_MATCH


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
                tc.set_classic_filter(*hook, _MIRRORS, 1 + number, _has_port(number), ifindex)
        except OSError:  # a kernel may lack the action, and the program then makes the copies
            return False
        self._targets = targets
        return True
