"""Small folders, as each path's kind, mode and content, and what a delivery should leave."""

from weircast.files.manifest import Kind, inside, parent_of
from weircast.files.receiving.existing import Existing

_NAMES = b"a", b"b.txt", b"b-2.txt", b".c"


def drawn(random, folder=b"", most=2):
    tree = {}
    for name in sorted(random.sample(_NAMES, random.randint(not folder, most))):
        path, luck = inside(folder, name), random.random()
        if luck < (0.3 if folder else 0.6) and path.count(b"/") < 2:
            tree[path] = Kind.FOLDER, random.choice([0o755, 0o755, 0o555]), b""
            tree |= drawn(random, path, 4)
        elif luck < 0.45 and folder:
            tree[path] = Kind.LINK, 0o777, random.choice(_NAMES)
        else:
            size = random.choice([0, 1, 32, 100, 256, 700, 1500])
            tree[path] = Kind.FILE, random.choice([0o644, 0o755, 0o444]), random.randbytes(size)
    return tree


def earlier_version(random, tree):
    """Some of it is the same, some differs, some is missing, and some is no longer there."""
    other, changed, earlier = drawn(random, most=4), random.choice([0, 0, 0.1, 0.4]), {}
    for path in sorted({*tree, *other}):
        if parent_of(path) and earlier.get(parent_of(path), [None])[0] is not Kind.FOLDER:
            continue
        fields = tree.get(path) or other[path]
        if random.random() < changed:
            kind, mode, data = fields
            new_mode = kind, mode if kind is Kind.LINK else mode ^ 0o040, data
            new_data = kind, mode, data.swapcase()
            fields = random.choice([other.get(path, new_data), new_mode, new_data])
        if random.random() < 0.75:
            earlier[path] = fields
    return earlier


def is_refused(before, sent, existing):
    if existing is Existing.REFUSE:
        return any(before.get(path, fields) != fields for path, fields in sent.items())
    in_use = {parent_of(path) for path in before}
    goes = (path in in_use and fields[0] is not Kind.FOLDER for path, fields in sent.items())
    return existing is Existing.REPLACE and any(goes)


def is_delivered(before, sent, existing, after):
    if existing is Existing.RENAME:
        things = [*after.values()]
        has_all = all(fields in things for fields in sent.values() if fields[0] is not Kind.FOLDER)
        return has_all and before.items() <= after.items()
    if existing is Existing.MIRROR:
        before = {path: each for path, each in before.items() if path.split(b"/")[0] not in sent}
    return not is_refused(before, sent, existing) and after == before | sent
