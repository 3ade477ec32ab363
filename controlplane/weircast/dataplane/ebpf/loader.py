"""Compiles the eBPF program with BCC, and loads it."""

import ctypes
import errno
import os
import platform
import re
import struct
from collections.abc import Callable
from pathlib import Path
from typing import Any

from weircast.dataplane.ebpf.btf import kernel_types
from weircast.dataplane.ebpf.headers import architecture_flags, has_user_headers, stand_in_tree
from weircast.dataplane.ebpf.maps import Map
from weircast.dataplane.ebpf.refusal import explaining_refusal
from weircast.errors import UnavailableError, WeircastError
from weircast.runtime.distribution import import_distribution_package
from weircast.runtime.folders import source_folder

_OFFSETS = {
    "OFFSET_SKB_DEVICE": "sk_buff.dev",
    "OFFSET_DEVICE_QDISCS": "net_device.qdisc_hash",
    "OFFSET_QDISC_LINK": "Qdisc.hash",
    "OFFSET_QDISC_HANDLE": "Qdisc.handle",
    "OFFSET_QDISC_BACKLOG": "Qdisc.qstats.backlog",
    "OFFSET_QDISC_SENT": "Qdisc.bstats.bytes",
}

# BCC has no call for running a program on a made-up packet.
_BPF_SYSCALLS, _GENERIC_BPF_SYSCALL = {"x86_64": 321, "ppc64le": 361, "s390x": 351}, 280
_BPF_PROG_TEST_RUN = 10
_TEST_RUN = struct.Struct("I4xI4xQ16xI4xQ")
_CONTEXT = struct.Struct("8xI20xI4xI")
"""The mark, priority and ifindex of a struct __sk_buff."""


def import_bcc() -> Any:
    return import_distribution_package("bcc", "python3-bpfcc")


def _with_includes(path: Path) -> str:
    """BCC rewrites map calls only in the main file, so everything must be in it."""
    return re.sub(
        r'^#include "(.+)"$',
        lambda include: (
            f'#line 1 "{include[1]}"\n{(path.parent / include[1]).read_text()}'
            f'#line {include.string.count(chr(10), 0, include.end()) + 2} "{path.name}"'
        ),
        path.read_text(),
        flags=re.MULTILINE,
    )


class Program:
    """One switch's own copy of the program and its maps."""

    def __init__(self) -> None:
        bcc = import_bcc()
        self._library = bcc.libbcc.lib
        if "BCC_KERNEL_SOURCE" not in os.environ:
            if not has_user_headers():
                raise UnavailableError("BCC needs Linux's headers: apt install linux-libc-dev")
            os.environ["BCC_KERNEL_SOURCE"] = str(stand_in_tree())
        main = source_folder("ebpf") / "weircast.c"
        flags = [f"-D{name}={kernel_types().offset(path)}" for name, path in _OFFSETS.items()]
        try:
            self._bpf = bcc.BPF(text=_with_includes(main), cflags=flags + architecture_flags())
        except Exception:  # BCC raises nothing narrower, and has printed the compiler's messages
            raise WeircastError(f"{main} did not compile") from None
        with explaining_refusal(str(main)):
            self.ingress_fd: int = self._bpf.load_func("ingress", bcc.BPF.SCHED_CLS).fd
            self.egress_fd: int = self._bpf.load_func("egress", bcc.BPF.SCHED_CLS).fd
            self._locate_fd: int = self._bpf.load_func("locate", bcc.BPF.SCHED_CLS).fd
        self._maps: dict[str, Map] = {}

    def __getitem__(self, name: str) -> Map:
        if name not in self._maps:
            try:
                self._maps[name] = Map(name, self._bpf[name], self._library)
            except KeyError:
                raise WeircastError(f"the eBPF program has no map {name}") from None
        return self._maps[name]

    def locate_queue(self, ifindex: int, port: int, class_id: int) -> None:
        """Have the program find a queue's qdisc in the kernel."""
        frame = ctypes.create_string_buffer(64)
        context = ctypes.create_string_buffer(_CONTEXT.pack(port, class_id, ifindex), _CONTEXT.size)
        inputs = len(frame), ctypes.addressof(frame), len(context), ctypes.addressof(context)
        request = ctypes.create_string_buffer(_TEST_RUN.pack(self._locate_fd, *inputs), 128)
        call = _BPF_SYSCALLS.get(platform.machine(), _GENERIC_BPF_SYSCALL)
        libc = ctypes.CDLL(None, use_errno=True)
        failed = libc.syscall(call, _BPF_PROG_TEST_RUN, request, len(request))
        if failed and ctypes.get_errno() == errno.ENODEV:
            return  # the interface has just been deleted
        if failed or not int.from_bytes(request.raw[4:8]):
            raise UnavailableError("the eBPF program cannot find the qdiscs on this kernel")

    def open_ring(self, event: str, callback: Callable[[Any], None]) -> int:
        """`callback` gets a copy of each event. Returns a descriptor to wait on."""
        ring, layout = self._bpf[f"{event}s"], self[f"{event}_layout"].layout
        ring.open_ring_buffer(
            lambda _, data, size: callback(layout.from_buffer_copy(ctypes.string_at(data, size)))
        )
        fd: int = ring.map_fd
        return fd

    def drain_rings(self) -> None:
        self._bpf.ring_buffer_consume()

    def close(self) -> None:
        self._bpf.cleanup()
