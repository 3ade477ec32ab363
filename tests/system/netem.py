"""Sends over a netem link. Where the kernel has no netem, a plain FIFO takes its place."""

import time

from tests.frames import unicast
from weircast.runtime.programs import run_program
from weircast_testbed.emulation import wires
from weircast_testbed.emulation.rig import raw_socket
from weircast_testbed.network import LinkState

DELAY_S = 0.05


def cross():
    real = wires.has_netem()
    if not real:
        wires.has_netem = lambda: True
        wires.netem_qdisc = lambda delay_s, loss: f"pfifo limit {0 if loss else 100}"
    link = wires.Wires([wires.Wire(("left", "right"), DELAY_S, True, False)], seed=1)
    for end in ("left", "right"):
        run_program("ip", "link", "set", end, "up")
        link.set(end, LinkState(1e6, 0, 0))
    ends, frame = {end: raw_socket(end) for end in ("left", "right")}, bytes(unicast("10.0.0.2"))

    def crossing_s(sender, receiver):
        ends[receiver].settimeout(1)
        start = time.monotonic()
        ends[sender].send(frame)
        try:
            assert ends[receiver].recv(2048) == frame
        except TimeoutError:
            return None
        return time.monotonic() - start

    for pair in (("left", "right"), ("right", "left")):
        assert crossing_s(*pair) >= (DELAY_S if real else 0)
    link.set("left", LinkState(1e6, 0, 0, up=False))
    assert crossing_s("left", "right") is None
    assert crossing_s("right", "left") is not None
    print("netem" if real else "fifo")
