"""A wide tree on eBPF gets one copy to each branch, whoever makes the copies."""

import errno
import json
import select
import socket
import time
from dataclasses import replace
from unittest.mock import patch

import pytest

from tests.frames import Stream, forwarded
from tests.support import ROOT, require
from weircast.dataplane.base import Port
from weircast.dataplane.ebpf.ports import Ports
from weircast.dataplane.netlink import TrafficControl
from weircast.runtime.programs import run_program
from weircast.runtime.sockets import SO_TIMESTAMPNS, TIMESPEC
from weircast_testbed.emulation.namespaces import run_isolated
from weircast_testbed.emulation.rig import add_cables, open_rig, raw_socket

PORT, STREAM = Port("", 1e9, 100_000), Stream(1)


class Bench:
    def __init__(self, cables):
        self.ends, testers = zip(*add_cables("port", cables), strict=True)
        self.sockets = [raw_socket(name) for name in testers]

    def switch(self, cables):
        return open_rig("ebpf", [PORT] * len(cables), [self.ends[n] for n in cables])

    def reached(self, rig, ports):
        """The cables by which copies leave, of one packet that comes in by the first."""
        rig.do(lambda dataplane: STREAM.install(dataplane, ports))
        self.sockets[0].send(bytes(STREAM.data()))
        cables = []
        while ready := select.select(self.sockets, [], [], 0.2)[0]:
            copies = [each for each in ready if each.recv(2000) == bytes(forwarded(STREAM.data()))]
            cables += map(self.sockets.index, copies)
        return sorted(cables)

    def mirrored(self):
        listing = "tc", "-json", "-stats", "filter", "show", "dev", self.ends[0], "ingress"
        filters = [each.get("options", {}) for each in json.loads(run_program(*listing))]
        return sum(act["stats"]["packets"] for each in filters for act in each.get("actions", ()))


def ports_come_and_go():
    bench = Bench(8)
    with bench.switch(range(7)) as rig:
        assert bench.reached(rig, [1, 2, 3]) == [1, 2, 3] and bench.mirrored() == 0
        assert bench.reached(rig, [1, 2, 4, 6]) == [1, 2, 4, 6] and bench.mirrored() == 4
        rig.do(lambda dataplane: dataplane.remove_port(2))
        assert bench.reached(rig, [1, 3, 4, 6]) == [1, 3, 4, 6]
        rig.do(lambda dataplane: dataplane.set_port(2, replace(PORT, interface=bench.ends[7])))
        assert bench.reached(rig, [1, 2, 4, 6]) == [1, 4, 6, 7] and bench.mirrored() == 11
        run_program("ip", "link", "set", bench.ends[4], "down")
        time.sleep(0.05)
        assert bench.reached(rig, [1, 2, 4, 6]) == [1, 6, 7]


def a_killed_controller_numbered_them_otherwise():
    bench = Bench(7)
    with patch.object(Ports, "close"), bench.switch(range(7)) as rig:
        assert bench.reached(rig, [1, 2, 3, 4]) == [1, 2, 3, 4]
    with bench.switch([0, 6, 5, 4, 3]) as rig:
        assert bench.reached(rig, [1, 2, 3, 4]) == [3, 4, 5, 6] and bench.mirrored() == 4


def the_kernel_has_no_mirred():
    bench, refusal = Bench(6), OSError(errno.ENOENT, "no such action")
    refusing = patch.object(TrafficControl, "set_classic_filter", side_effect=refusal)
    with refusing, bench.switch(range(6)) as rig:
        assert bench.reached(rig, [1, 2, 3, 5]) == [1, 2, 3, 5] and bench.mirrored() == 0


def copies_wait_in_a_queue():
    bench, frame = Bench(5), bytes(STREAM.data())
    slow = bench.sockets[1]
    slow.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
    with bench.switch(range(5)) as rig:
        rig.do(lambda dataplane: STREAM.install(dataplane, [1, 2, 3, 4]))
        rig.do(lambda dataplane: dataplane.set_port_rate(1, 8 * len(frame) * 100))
        sent_s = time.time()
        for _ in range(40):
            bench.sockets[0].send(frame)
        stamp = [slow.recvmsg(2000, 64)[1][0][2] for _ in range(40)][-1]
        seconds, nanoseconds = TIMESPEC.unpack(stamp)
        assert bench.mirrored() == 160
        assert seconds + nanoseconds / 1e9 - sent_s > 0.3  # the link takes 0.4 s, less its burst


def run_case(case):
    require("ebpf")
    done = run_isolated(f"tests.system.test_mirrors:{case.__name__}", cwd=ROOT, capture_output=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    "case",
    [ports_come_and_go, a_killed_controller_numbered_them_otherwise, the_kernel_has_no_mirred],
)
def test_each_branch_gets_one_copy(case):
    run_case(case)


def test_a_copy_does_not_keep_the_time_at_which_it_reached_the_switch():
    run_case(copies_wait_in_a_queue)
