"""`weircast report`"""

from pathlib import Path

import click

from weircast.errors import InputError, printable


@click.command()
@click.argument("folder", metavar="DIR", type=Path)
def report(folder: Path) -> None:
    """Redraw the report of a run or a comparison from its stored results."""
    from weircast_testbed.comparison import compare, sweep
    from weircast_testbed.comparison.report import write_comparison_report
    from weircast_testbed.results.report import write_report
    from weircast_testbed.results.store import read_result

    if (folder / sweep.PLAN).is_file():
        raise InputError(f"{folder} is a sweep, which has no report; see {folder / sweep.TABLE}")
    try:
        if (folder / compare.PLAN).is_file():
            page = write_comparison_report(folder, compare.read_comparison(folder))
        else:
            page = write_report(folder, read_result(folder))
    except (KeyError, TypeError) as error:
        raise InputError(
            f"the files in {folder} are damaged, or are not from one run: {error!r}"
        ) from None
    click.echo(printable(str(page)))
