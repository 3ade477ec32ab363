"""A disk in memory, which can fill, fail, and lose in a power cut what was not synced.

Changes to names and modes reach it in order, as on a file system with a journal. A file's bytes
reach it only when that file is synced. Its user is not root.
"""

import errno
import os
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from weircast.files.disk import Status
from weircast.files.manifest import Kind, inside, name_of, parent_of


class Crash(BaseException):
    """The process has died in the middle of what it was doing."""


def error(number):
    return OSError(number, os.strerror(number))


class Node:
    inodes = count(1)

    def __init__(self, kind, mode, data=b""):
        self.kind, self.mode, self.data, self.synced = kind, mode, data, data
        self.children, self.inode, self.mtime_ns, self.ctime_ns = {}, next(self.inodes), 0, 0


class MemoryDisk:
    folder = Path("out")

    def __init__(self, tree):
        """`tree` has each path's kind, mode and content, with folders before what they hold."""
        self.root = Node(Kind.FOLDER, 0o755)
        self.room_bytes = 10**9
        self.trap = self.trap_after_journal = None
        """How many changes go well, and what the next one then raises."""
        self._unsynced = []
        """Each change, as the nodes whose sync would save it and the call that undoes it."""
        for path, fields in tree.items():
            self.node(parent_of(path)).children[name_of(path)] = Node(*fields)

    def tree(self, node=None, path=b""):
        found = {}
        for name, child in sorted((node or self.root).children.items()):
            found[inside(path, name)] = child.kind, child.mode, child.data
            found |= self.tree(child, inside(path, name))
        return found

    def cut_power(self, random):
        kept = random.choice([0, random.randint(0, len(self._unsynced))])
        for _, undo in reversed(self._unsynced[kept:]):
            undo()
        self._unsynced = []
        for node in self._nodes(self.root):
            node.data = node.synced = random.choice([node.synced, node.synced, node.data])

    def node(self, path):
        node = self.root
        for name in path.split(b"/") if path else ():
            if node.kind is not Kind.FOLDER:
                raise error(errno.ENOTDIR)
            if not (node := node.children.get(name)):
                raise error(errno.ENOENT)
        return node

    def prepare(self):
        return

    def status(self, path):
        try:
            node = self.node(path)
        except OSError:
            return None
        times = node.mtime_ns, node.ctime_ns
        return Status(node.kind, node.mode, len(node.data), *times, node.inode, 1, True)

    def names(self, path):
        return sorted(self.node(path).children)

    def target(self, path):
        return self.node(path).data

    def read(self, path, offset, size):
        return self.node(path).data[offset : offset + size]

    def write(self, path, offset, data, *, is_new):
        if is_new:
            self._add(path, Node(Kind.FILE, 0o600))
        self._spring_trap()
        node = self.node(path)
        assert node.kind is Kind.FILE
        if name_of(path) == b"journal" and self.trap_after_journal:
            self.trap, self.trap_after_journal = self.trap_after_journal, None
        fitting = bytes(data[: max(0, len(node.data) - offset) + self.free_bytes()])
        before, after = node.data[:offset].ljust(offset, b"\0"), node.data[offset + len(fitting) :]
        node.data = before + fitting + after
        if len(fitting) < len(data):
            raise error(errno.ENOSPC)

    def make_folder(self, path):
        self._add(path, Node(Kind.FOLDER, 0o700))

    def make_link(self, path, target):
        self._add(path, Node(Kind.LINK, 0o777, target))

    def hard_link(self, path, to):
        self._add(to, self.node(path))

    def rename(self, path, to):
        node, there = self.node(path), self.node(parent_of(to)).children.get(name_of(to))
        if there is node:
            return
        if there and Kind.FOLDER in (there.kind, node.kind):
            raise error(errno.EISDIR)
        if node.kind is Kind.FOLDER and not node.mode & 0o200:
            raise error(errno.EACCES)
        self._set_names({path: None, to: node})

    def remove(self, path, kind):
        node = self.node(path)
        assert kind is node.kind and not node.children
        self._set_names({path: None})

    def set_mode(self, path, mode):
        self._spring_trap()
        node = self.node(path)
        before, node.mode = node.mode, mode
        self._unsynced.append(({node}, lambda: setattr(node, "mode", before)))

    def set_time(self, path, mtime_ns):
        self.node(path).mtime_ns = mtime_ns

    def sync(self, paths):
        self._spring_trap()
        nodes = {*(self._nodes(self.root) if paths is None else map(self.node, paths))}
        for node in nodes:
            node.synced = node.data
        saved = [n + 1 for n, (of, _) in enumerate(self._unsynced) if paths is None or of & nodes]
        del self._unsynced[: max(saved, default=0)]

    def free_bytes(self):
        return max(0, self.room_bytes - sum(len(node.data) for node in self._nodes(self.root)))

    @contextmanager
    def locked(self, path, *, wait):
        yield

    def _nodes(self, node):
        yield node
        for child in node.children.values():
            yield from self._nodes(child)

    def _add(self, path, node):
        if self.status(path):
            raise error(errno.EEXIST)
        self._set_names({path: node})

    def _set_names(self, changes):
        self._spring_trap()
        places = [(self.node(parent_of(path)), name_of(path)) for path in changes]
        if any(not folder.mode & 0o200 for folder, _ in places):
            raise error(errno.EACCES)

        def apply(nodes):
            for (folder, name), node in zip(places, nodes, strict=True):
                folder.children[name] = node
                if not node:
                    del folder.children[name]

        before = [folder.children.get(name) for folder, name in places]
        apply(changes.values())
        self._unsynced.append(({places[-1][0]}, lambda: apply(before)))

    def _spring_trap(self):
        if self.trap:
            left, raised = self.trap
            self.trap = (left - 1, raised) if left else None
            if not left:
                raise raised
