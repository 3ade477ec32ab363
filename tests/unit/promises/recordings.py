"""Where each release's recordings are, and how they are set beside today's values."""

import json
import math
from pathlib import Path

_DATA = Path(__file__).parents[2] / "data"
RELEASES = sorted(path.parent for path in _DATA.glob("*/surface.json"))


def in_every_release(pattern):
    """A pattern that matches nothing would pass by testing nothing."""
    assert RELEASES, f"no release is recorded in {_DATA}"
    found = {release: sorted(release.glob(pattern)) for release in RELEASES}
    assert all(found.values()), f"a release lacks {pattern}"
    return [path for paths in found.values() for path in paths]


def label(path):
    return str(path.relative_to(_DATA))


def read(path):
    return json.loads(path.read_bytes())


def write(path, content):
    """A line for each entry: small, and still fit for grep."""
    is_list = isinstance(content, list)
    entries = content if is_list else ({key: value} for key, value in content.items())
    lines = (json.dumps(each, ensure_ascii=False, separators=(",", ":")) for each in entries)
    body = ",\n".join(line if is_list else line[1:-1] for line in lines)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"[\n{body}\n]\n" if is_list else f"{{\n{body}\n}}\n", encoding="utf-8")


def plain(value):
    """As JSON would give it back, with named tuples as mappings."""
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if value is None or (isinstance(value, int | float) and math.isfinite(value)):
        return value
    return str(value)


def changes(recorded, today, place=""):
    """Each recorded value that is gone or different. A mapping may have gained keys."""
    if isinstance(recorded, dict) and isinstance(today, dict):
        gone = [f"{place}.{key} is gone" for key in recorded if key not in today]
        pairs = {key: (each, today[key]) for key, each in recorded.items() if key in today}
    elif isinstance(recorded, list) and isinstance(today, list) and len(recorded) == len(today):
        gone, pairs = [], dict(enumerate(zip(recorded, today, strict=True)))
    else:
        return [] if _same(recorded, today) else [f"{place} was {recorded!r}, and is {today!r}"]
    return gone + [each for key, pair in pairs.items() for each in changes(*pair, f"{place}.{key}")]


def _same(recorded, today):
    if isinstance(recorded, float) and isinstance(today, int | float):
        return math.isclose(recorded, today, rel_tol=1e-12)
    return recorded == today
