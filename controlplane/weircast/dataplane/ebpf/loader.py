"""Loads the compiled eBPF program."""

import ctypes
import errno
import os
import struct
from collections.abc import Callable
from typing import Any

from weircast.dataplane.ebpf import syscalls
from weircast.dataplane.ebpf.compiler import FUNCTIONS, compiled, import_bcc
from weircast.dataplane.ebpf.maps import Map
from weircast.errors import UnavailableError, WeircastError
from weircast.runtime.folders import source_folder

_CONTEXT = struct.Struct("8xI20xI4xI")
"""The mark, priority and ifindex of a struct __sk_buff."""


class Program:
    """One switch's own copy of the program and its maps."""

    def __init__(self) -> None:
        code, self._plans, btf = compiled(source_folder("ebpf") / "weircast.c")
        self._bcc = import_bcc().libbcc
        try:
            fds = syscalls.create_maps([plan.shape for plan in self._plans.values()], btf)
            self._map_fds = dict(zip(self._plans, fds, strict=True))
            by_number = {plan.number: self._map_fds[name] for name, plan in self._plans.items()}
            self.ingress_fd, self.egress_fd, self._locate_fd = (
                syscalls.load_with_maps(name, code[name], by_number) for name in FUNCTIONS
            )
        except OSError as error:
            raise WeircastError(f"the kernel refused the eBPF program: {error.strerror}") from None
        self._maps: dict[str, Map] = {}
        self._rings: list[tuple[int, Any]] = []
        """Each reader, and its callback, which C does not keep alive."""

    def __getitem__(self, name: str) -> Map:
        if name not in self._maps:
            if name not in self._plans:
                raise WeircastError(f"the eBPF program has no map {name}")
            key, value = map(import_bcc().BPF._decode_table_type, self._plans[name].layouts)
            self._maps[name] = Map(name, key, value, self._map_fds[name], self._bcc.lib)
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
        fd = self._map_fds[f"{event}s"]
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
