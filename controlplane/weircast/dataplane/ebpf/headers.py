"""Kernel headers for BCC. The program includes only UAPI headers, so any version will do."""

import os
import platform
from pathlib import Path

from weircast.runtime.cache import cached_build


def header_trees() -> list[Path]:
    """Installed trees, oldest first, because old BCC cannot parse new headers."""
    running = Path("/lib/modules", platform.release(), "build")
    trees = {tree.resolve() for tree in (running, *Path("/usr/src").glob("linux-headers-*"))}
    configured = (tree for tree in trees if (tree / "include/generated/autoconf.h").exists())
    return sorted(configured, key=lambda tree: (_version(tree), tree))


def merged_tree(tree: Path) -> Path:
    """BCC wants one tree, and Debian splits it into a common part and an architecture's."""
    parts = [
        tree,
        *(
            each
            for each in tree.parent.glob("linux-headers-*-common")
            if _shares_version(tree, each)
        ),
    ]
    if len(parts) == 1:
        return tree
    return cached_build("headers", map(os.fsencode, parts), lambda folder: _overlay(parts, folder))


def _shares_version(tree: Path, common: Path) -> bool:
    return tree.name.startswith(common.name.removesuffix("common"))


def _version(tree: Path) -> int:
    header = tree / "include/generated/uapi/linux/version.h"
    words = header.read_text().split() if header.exists() else []
    return int(words[2]) if words[1:2] == ["LINUX_VERSION_CODE"] else 0


def _overlay(parts: list[Path], folder: Path) -> None:
    for name in {entry.name for part in parts for entry in part.iterdir()}:
        found = [part / name for part in parts if (part / name).exists()]
        if len(found) > 1 and found[0].is_dir():
            (folder / name).mkdir()
            _overlay(found, folder / name)
        elif found:
            (folder / name).symlink_to(found[0])
