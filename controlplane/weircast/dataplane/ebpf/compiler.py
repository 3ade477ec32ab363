"""Compiles the eBPF program with BCC, once for each kernel and each version of its source."""

import ctypes
import json
import os
import pickle
import re
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from weircast.dataplane.ebpf import syscalls
from weircast.dataplane.ebpf.btf import KernelTypes, kernel_btf
from weircast.dataplane.ebpf.headers import architecture_flags, has_user_headers, stand_in_tree
from weircast.dataplane.ebpf.refusal import explaining_refusal
from weircast.errors import UnavailableError, WeircastError
from weircast.runtime.cache import cached_build
from weircast.runtime.distribution import import_distribution_package

_OFFSETS = {
    "OFFSET_SKB_DEVICE": "sk_buff.dev",
    "OFFSET_DEVICE_QDISCS": "net_device.qdisc_hash",
    "OFFSET_QDISC_LINK": "Qdisc.hash",
    "OFFSET_QDISC_HANDLE": "Qdisc.handle",
    "OFFSET_QDISC_BACKLOG": "Qdisc.qstats.backlog",
    "OFFSET_QDISC_SENT": "Qdisc.bstats.bytes",
}

FUNCTIONS = "ingress", "egress", "locate"


class MapPlan(NamedTuple):
    number: int
    """By which the code refers to it."""
    shape: syscalls.MapShape
    layouts: list[Any]
    """Of its key and its value, as BCC describes them. A ring has none."""


class Compiled(NamedTuple):
    code: dict[str, bytes]
    maps: dict[str, MapPlan]
    btf: bytes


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
def compiled(main: Path) -> Compiled:
    text, btf = _with_includes(main), kernel_btf()

    def build(folder: Path) -> None:
        (folder / "program").write_bytes(pickle.dumps(_compile(text, str(main), KernelTypes(btf))))

    makers = (Path(each).read_bytes() for each in (__file__, syscalls.__file__))
    inputs = text.encode(), btf, str(import_bcc().__version__).encode(), *makers
    # Only this user can write the cache, so its pickles are safe to read.
    program: Compiled = pickle.loads((cached_build("ebpf", inputs, build) / "program").read_bytes())
    return program


def _compile(text: str, what: str, kernel: KernelTypes) -> Compiled:
    bcc = import_bcc()
    if "BCC_KERNEL_SOURCE" not in os.environ:
        if not has_user_headers():
            raise UnavailableError("BCC needs Linux's headers: apt install linux-libc-dev")
        os.environ["BCC_KERNEL_SOURCE"] = str(stand_in_tree())
    flags = [f"-D{name}={kernel.offset(path)}" for name, path in _OFFSETS.items()]
    try:
        program = bcc.BPF(text=text, cflags=flags + architecture_flags())
    except Exception:  # BCC raises nothing narrower, and has printed the compiler's messages
        raise WeircastError(f"{what} did not compile") from None
    with program:
        with explaining_refusal(what):
            for name in FUNCTIONS:
                program.load_func(name, bcc.BPF.SCHED_CLS)
        library, module = bcc.libbcc.lib, ctypes.c_void_p(program.module)
        library.bpf_table_name.restype = ctypes.c_char_p
        maps, btf = {}, b""
        for table in map(ctypes.c_size_t, range(library.bpf_num_tables(module))):
            name = library.bpf_table_name(module, table)
            fd = library.bpf_table_fd_id(module, table)
            shape, its_btf = syscalls.describe_map(fd)
            describers = library.bpf_table_key_desc, library.bpf_table_leaf_desc
            layouts = [json.loads(each(module, name)) for each in describers if shape.key_bytes]
            maps[name.decode()], btf = MapPlan(fd, shape, layouts), its_btf or btf
        return Compiled({name: program.dump_func(name) for name in FUNCTIONS}, maps, btf)
