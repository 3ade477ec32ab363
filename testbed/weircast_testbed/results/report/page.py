"""Fills a template, with every name escaped, and writes the page."""

from pathlib import Path

from jinja2 import (
    BytecodeCache,
    Environment,
    FileSystemBytecodeCache,
    PackageLoader,
    StrictUndefined,
)

from weircast.errors import WeircastError
from weircast.runtime.cache import cache_folder
from weircast_testbed.results import display
from weircast_testbed.results.report.axes import LEFT, RIGHT, WIDTH
from weircast_testbed.results.report.plots import COLOURS
from weircast_testbed.results.store import REPORT, write_whole


def _template_cache() -> BytecodeCache | None:
    try:
        return FileSystemBytecodeCache(str(cache_folder()), "template-%s")
    except (OSError, RuntimeError, WeircastError):  # a report needs no home folder
        return None


def write_page(folder: Path, template: str, **values: object) -> Path:
    environment = Environment(
        loader=PackageLoader(__package__),
        bytecode_cache=_template_cache(),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        rate=display.rate, size=display.size, duration=display.duration, percent=display.percent
    )
    environment.globals.update(colours=COLOURS, plot_left=LEFT, plot_right=RIGHT, plot_width=WIDTH)
    environment.globals["numbered"] = lambda items: list(enumerate(items, 1))
    write_whole(folder / REPORT, environment.get_template(template).render(values))
    return folder / REPORT
