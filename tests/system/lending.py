"""Fills a new environment from this one, which is far quicker than unpacking every wheel again."""

from importlib.metadata import distribution, requires

from packaging.requirements import Requirement


def declared_by(name, extra=""):
    """All that a distribution needs, directly or not."""
    for needed in map(Requirement, requires(name) or ()):
        if not needed.marker or needed.marker.evaluate({"extra": extra}):
            yield needed.name
            for its_extra in needed.extras or [""]:
                yield from declared_by(needed.name, its_extra)


def lend_dependencies(name, env):
    """Only those that are declared, so an import of any other still fails."""
    (site,) = env.glob("lib/python*/site-packages")
    for lent in map(distribution, set(declared_by(name))):
        for top in {file.parts[0] for file in lent.files} - {"..", "__pycache__"}:
            if not (site / top).exists():
                (site / top).symlink_to(lent.locate_file(top))
