"""Compiles the eBPF program with BCC, and loads it."""

import ctypes
import errno
import os
import re
import struct
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from weircast.dataplane.ebpf import syscalls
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

_FUNCTIONS = "ingress", "egress", "locate"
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


@cache
def _compiled(text: str, what: str) -> Any:
    """Once for all the switches of a process, since it takes a second."""
    bcc = import_bcc()
    if "BCC_KERNEL_SOURCE" not in os.environ:
        if not has_user_headers():
            raise UnavailableError("BCC needs Linux's headers: apt install linux-libc-dev")
        os.environ["BCC_KERNEL_SOURCE"] = str(stand_in_tree())
    flags = [f"-D{name}={kernel_types().offset(path)}" for name, path in _OFFSETS.items()]
    try:
        compiled = bcc.BPF(text=text, cflags=flags + architecture_flags())
    except Exception:  # BCC raises nothing narrower, and has printed the compiler's messages
        raise WeircastError(f"{what} did not compile") from None
    with explaining_refusal(what):
        for name in _FUNCTIONS:
            compiled.load_func(name, bcc.BPF.SCHED_CLS)
    return compiled


class Program:
    """One switch's own copy of the program and its maps."""

    def __init__(self) -> None:
        main = source_folder("ebpf") / "weircast.c"
        self._compiled = compiled = _compiled(_with_includes(main), str(main))
        self._bcc = import_bcc().libbcc
        library, module = self._bcc.lib, ctypes.c_void_p(compiled.module)
        tables = map(ctypes.c_size_t, range(library.bpf_num_tables(module)))
        originals = (library.bpf_table_fd_id(module, table) for table in tables)
        self._map_fds = {fd: syscalls.empty_twin(fd) for fd in originals}
        self.ingress_fd, self.egress_fd, self._locate_fd = (
            syscalls.load_with_maps(name, compiled.dump_func(name), self._map_fds)
            for name in _FUNCTIONS
        )
        self._maps: dict[str, Map] = {}
        self._rings: list[tuple[int, Any]] = []
        """Each reader, and its callback, which C does not keep alive."""

    def __getitem__(self, name: str) -> Map:
        if name not in self._maps:
            try:
                table = self._compiled[name]
            except KeyError:
                raise WeircastError(f"the eBPF program has no map {name}") from None
            self._maps[name] = Map(name, table, self._map_fds[table.map_fd], self._bcc.lib)
        return self._maps[name]

    def locate_queue(self, ifindex: int, port: int, class_id: int) -> None:
        """Have the program find a queue's qdisc in the kernel."""
        try:
            if syscalls.run_once(self._locate_fd, _CONTEXT.pack(port, class_id, ifindex)):
                return
        except OSError as error:
            if error.errno == errno.ENODEV:
                return  # the interface has just been deleted
        raise UnavailableError("the eBPF program cannot find the qdiscs on this kernel")

    def open_ring(self, event: str, callback: Callable[[Any], None]) -> int:
        """`callback` gets a copy of each event. Returns a descriptor to wait on."""
        fd = self._map_fds[self._compiled[f"{event}s"].map_fd]
        layout = self[f"{event}_layout"].layout

        def on_event(_: object, data: int, size: int) -> int:
            callback(layout.from_buffer_copy(ctypes.string_at(data, size)))
            return 0

        in_c = self._bcc._RINGBUF_CB_TYPE(on_event)
        if not (reader := self._bcc.lib.bpf_new_ringbuf(fd, in_c, None)):
            raise WeircastError(f"cannot read the eBPF program's {event}s")
        self._rings.append((reader, in_c))
        return fd

    def drain_rings(self) -> None:
        for reader, _ in self._rings:
            self._bcc.lib.bpf_consume_ringbuf(reader)

    def close(self) -> None:
        for reader, _ in self._rings:
            self._bcc.lib.bpf_free_ringbuf(reader)
        for fd in (self.ingress_fd, self.egress_fd, self._locate_fd, *self._map_fds.values()):
            os.close(fd)
