"""A stand-in for the kernel's source tree, which BCC expects.

The program needs only the user-space headers that come with the C library. A real tree would have
to suit BCC's version, and Debian 13 installs a whole kernel along with one.
"""

import mmap
import sysconfig
from pathlib import Path

from weircast.runtime.cache import cached_build

_USER_HEADERS = Path("/usr/include")
_BASICS = """
#include <linux/types.h>
#define CONFIG_BPF_SYSCALL 1
#define __LINUX_BPF_H__ /* BCC has its own copy of that header, with another guard */
#define NULL ((void *)0)
typedef __u8 u8; typedef __u16 u16; typedef __u32 u32; typedef __u64 u64;
typedef __s8 s8; typedef __s16 s16; typedef __s32 s32; typedef __s64 s64;
typedef unsigned long size_t, uintptr_t;
typedef _Bool bool;
enum { false, true };
"""
_FILES = {
    "include/linux/kconfig.h": _BASICS,
    "include/linux/log2.h": "",
    "include/asm/page.h": f"#define PAGE_SIZE {mmap.PAGESIZE}UL\n",
}
"""What BCC's own prelude includes."""


def has_user_headers() -> bool:
    return (_USER_HEADERS / "linux/pkt_cls.h").exists()


def stand_in_tree() -> Path:
    def build(folder: Path) -> None:
        for name, text in _FILES.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text)
        (folder / "include/uapi").symlink_to(_USER_HEADERS)

    return cached_build("headers", [repr(_FILES).encode()], build)


def architecture_flags() -> list[str]:
    """Debian keeps each architecture's headers in a folder of their own."""
    return [f"-I{_USER_HEADERS / (sysconfig.get_config_var('MULTIARCH') or '')}"]
