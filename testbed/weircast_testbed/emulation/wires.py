"""What lies between a link's two interfaces: nothing, netem, or a delay line in user space."""

import fcntl
import os
import struct
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

from weircast.errors import UnavailableError, WeircastError
from weircast.runtime.cache import cached_build
from weircast.runtime.programs import find_c_compiler, how_it_ended, run_program
from weircast_testbed.emulation.namespaces import Namespace
from weircast_testbed.emulation.netem_lateness import NetemLateness
from weircast_testbed.network import LinkState

_TUNSETIFF, _TAP_WITHOUT_PREFIX = 0x400454CA, 0x1002
_OFFLOADS = ("tx", "rx", "sg", "tso", "gso", "gro")
_TAP_QUEUE_PACKETS = 20_000
_JITTER = 0.025
"""The part of the shortest delay by which the delay line may be early or late."""
_LONGEST_NAP_S = 0.001
_NETEM_PACKETS = 1_000_000


class Wire(NamedTuple):
    """A link as the wall clock sees it."""

    ends: tuple[str, str]
    delay_s: float
    can_lose: bool
    """Whether the link is ever lossy or down."""
    can_lose_control: bool


def has_netem() -> bool:
    """Call this only inside a private network namespace."""
    try:
        run_program("tc", "qdisc", "add", "dev", "lo", "root", "netem")
    except WeircastError:
        return False
    run_program("tc", "qdisc", "del", "dev", "lo", "root")
    return True


def turn_offloads_off(interface: str) -> None:
    """So that every queue sees real frames, with real checksums."""
    with suppress(WeircastError):  # ethtool fails if it had nothing to change
        run_program(
            "ethtool", "-K", interface, *(word for name in _OFFLOADS for word in (name, "off"))
        )


def add_veth(*ends: str, homes: Mapping[str, Namespace] = MappingProxyType({})) -> None:
    """An end that is not in `homes` is made in the present namespace."""
    a, b = (("name", e, "netns", homes[e].path if e in homes else str(os.getpid())) for e in ends)
    run_program("ip", "link", "add", *a, "type", "veth", "peer", *b)


def netem_qdisc(delay_s: float, loss: float) -> str:
    return f"netem limit {_NETEM_PACKETS} delay {round(delay_s * 1e6)}us loss {loss * 100:.6f}%"


class Wires:
    """Makes every link's pair of interfaces: in `homes`, or else in the present namespace.

    None is moved there afterward, because that blocks traffic control on the whole machine for
    tens of milliseconds, and so makes other runs late.
    """

    def __init__(self, wires: Sequence[Wire], homes: Mapping[str, Namespace], seed: int) -> None:
        self._homes, self._here = homes, Namespace()
        self._lanes: dict[str, tuple[int, Wire]] = {}
        self._netem_exits: dict[str, tuple[str, Wire]] = {}
        self._netem_lateness = NetemLateness()
        self._delay_line: subprocess.Popen[str] | None = None
        netem, taps = has_netem(), []
        for index, wire in enumerate(wires):
            if not (wire.delay_s or wire.can_lose or wire.can_lose_control):
                add_veth(*wire.ends, homes=homes)
            elif netem and not wire.can_lose_control:
                self._add_netem(index, wire)
            else:
                a, b = map(self._open_tap, wire.ends)
                taps += [a, b, b, a]
                self._lanes |= {
                    end: (len(self._lanes) + i, wire) for i, end in enumerate(wire.ends)
                }
            for end in wire.ends:
                with self._home(end).entered():
                    turn_offloads_off(end)
        if taps:
            self._start_delay_line(taps, seed)

    def set(self, sender: str, state: LinkState) -> None:
        """Set the direction that starts at an interface. A link that is down loses everything."""
        loss = state.loss if state.up else 1.0
        if sender in self._lanes:
            lane, wire = self._lanes[sender]
            self._tell(f"set {lane} {round(wire.delay_s * 1e9)} {loss} {state.control_loss}")
        elif sender in self._netem_exits:
            exit_end, wire = self._netem_exits[sender]
            qdisc = netem_qdisc(wire.delay_s, loss).split()
            run_program("tc", "qdisc", "replace", "dev", exit_end, "root", *qdisc)

    def lateness(self) -> dict[str, tuple[int, int]]:
        """For each kind of link, the frames that were timed and how many of them were late."""
        counts = {"sampled frames": self._netem_lateness.count()}
        if self._delay_line and self._delay_line.stdout:
            self._tell("stats")
            if words := self._delay_line.stdout.readline().split():
                counts["frames"] = int(words[0]), int(words[1])
        return counts

    def failure(self) -> str | None:
        ended = self._delay_line and how_it_ended(self._delay_line)
        return f"the delay line, which carries the links' frames, {ended}" if ended else None

    def _tell(self, command: str) -> None:
        assert self._delay_line is not None
        with suppress(BrokenPipeError):  # `failure` reports that
            print(command, file=self._delay_line.stdin, flush=True)

    def _home(self, interface: str) -> Namespace:
        return self._homes.get(interface, self._here)

    def _open_tap(self, name: str) -> int:
        with self._home(name).entered():
            tap = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
            fcntl.ioctl(tap, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _TAP_WITHOUT_PREFIX))
            run_program("ip", "link", "set", "dev", name, "txqueuelen", str(_TAP_QUEUE_PACKETS))
        return tap

    def _add_netem(self, index: int, wire: Wire) -> None:
        # netem gets interfaces of its own, because the ends' root qdiscs are the link's queues.
        middles = f"wire{index}a", f"wire{index}b"
        for end, middle in zip(wire.ends, middles, strict=True):
            add_veth(end, middle, homes=self._homes)
            turn_offloads_off(middle)
            run_program("ip", "link", "set", middle, "up")
        for end, entrance, exit_end in zip(wire.ends, middles, reversed(middles), strict=True):
            redirect = f"u32 match u32 0 0 action mirred egress redirect dev {exit_end}"
            script = [
                f"qdisc add dev {entrance} clsact",
                f"filter add dev {entrance} ingress protocol all {redirect}",
            ]
            run_program("tc", "-batch", "-", script=script)
            self._netem_exits[end] = exit_end, wire
        self._netem_lateness.watch(middles, wire.delay_s)

    def _start_delay_line(self, taps: list[int], seed: int) -> None:
        shortest_s = min(wire.delay_s for _, wire in self._lanes.values())
        nap_ns = round(1e9 * min(_LONGEST_NAP_S, _JITTER * shortest_s))
        self._delay_line = subprocess.Popen(
            [_build_delay_line(), *map(str, (seed, nap_ns, *taps))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            pass_fds=taps,
            process_group=0,
        )
        with suppress(PermissionError):  # containers often forbid it; lateness is measured anyway
            os.sched_setscheduler(self._delay_line.pid, os.SCHED_FIFO, os.sched_param(10))
        # The taps stay open here too, so that the links' counters outlive a delay line that dies.


def _build_delay_line() -> Path:
    source, compiler = Path(__file__).with_name("delay_line.c"), find_c_compiler()
    if compiler is None:
        raise UnavailableError("links need netem, or a C compiler: apt install gcc libc6-dev")

    def build(folder: Path) -> None:
        run_program(compiler, "-O2", "-o", folder / source.stem, source)

    return cached_build(source.stem, [source.read_bytes()], build) / source.stem
