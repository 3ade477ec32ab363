"""The short tables that end a run."""

from collections.abc import Sequence

from rich.console import Console
from rich.text import Text

from weircast.errors import printable
from weircast.runtime.terminal import table
from weircast_testbed.results import display
from weircast_testbed.results.flow_table import flow_table
from weircast_testbed.results.store import Result
from weircast_testbed.results.summary import part_of_ideal, unmeant_loss

_MOST_ROWS = 8
_BUSIEST_LINKS = 3


def print_summary(result: Result) -> None:
    summary, console = result.summary, Console(highlight=False)
    receivers = [
        (session, name, each)
        for session, outcome in summary["sessions"].items()
        for name, each in outcome["receivers"].items()
    ]
    has_files = any("file" in each for *_, each in receivers)
    thins = any(each.get("thinned") for *_, each in receivers)
    rejects = any(each.get("rejected") for *_, each in receivers)
    rows = [
        (
            name,
            session,
            display.rate(each["rate_bps"]),
            display.percent(part_of_ideal(each)),
            display.percent(unmeant_loss(each)),
            *[display.percent(each.get("thinned"))] * thins,
            *[f"{each.get('rejected', 0):,}"] * rejects,
            display.duration(each["delay_p95_s"]),
            *([display.duration(each.get("file", {}).get("time_s"))] if has_files else []),
        )
        for session, name, each in receivers[:_MOST_ROWS]
    ]
    missing = "loss", *["thinned"] * thins, *["rejected"] * rejects
    figures = "rate", "of ideal", *missing, "p95 delay", *["file"] * has_files
    _table(console, ["receiver", "session", *figures], rows, len(receivers))
    headings, flows = flow_table(summary)
    _table(console, headings, flows, len(flows))
    busiest = sorted(summary["links"].items(), key=lambda link: -link[1]["utilization"])
    links = [
        (
            label,
            display.percent(link["utilization"]),
            display.size(link["queue_peak_bytes"]),
            str(link["drops"]),
        )
        for label, link in busiest[:_BUSIEST_LINKS]
    ]
    _table(console, ["busiest link", "utilization", "peak queue", "drops"], links, len(links))
    verdict = "faithful" if summary["faithful"] else "NOT faithful: the machine shaped this result"
    console.print(f"{summary['target']}, time scale {summary['time_scale']:g}, {verdict}")
    for warning in summary["warnings"]:
        console.print(Text(printable(f"warning: {warning}"), style="yellow"), soft_wrap=True)


def _table(
    console: Console, headings: Sequence[str], rows: Sequence[Sequence[str]], total: int
) -> None:
    """`rows` need hold only the first few of the total."""
    if not rows:
        return
    console.print(table(headings, rows[:_MOST_ROWS]))
    more = total - _MOST_ROWS
    console.print(f"and {more:,} more\n" if more > 0 else "")
