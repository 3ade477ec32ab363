"""`weircast watch`: a live view of rates, queues and layers."""

from itertools import islice, pairwise

import click
from rich.console import Console
from rich.live import Live

from weircast.api.dashboard import dashboard
from weircast.client import Client
from weircast.commands.options import api_option
from weircast.config.units import parse_duration
from weircast.errors import InputError, WeircastError


@click.command()
@api_option
@click.option("--interval", metavar="TIME", default="1s", show_default=True, help="Between views.")
@click.option("--once", is_flag=True, help="Print one view and exit.")
def watch(api: str | None, interval: str, once: bool) -> None:
    """Show rates, queues and layers while an experiment or a node runs."""
    try:
        interval_s = parse_duration(interval)
    except ValueError as error:
        raise InputError(f"--interval: {error}") from None
    if interval_s <= 0:
        raise InputError("--interval: must be above zero")
    console = Console()
    with Client(api) as client:
        views = (dashboard(*pair) for pair in pairwise(client.telemetry(interval_s)))
        if once:
            if not (first := list(islice(views, 1))):
                raise WeircastError("the nodes stopped before the first view was ready")
            console.print(*first)
        elif console.is_terminal:
            with Live("Measuring...", console=console, auto_refresh=False) as live:
                live.refresh()
                for view in views:
                    live.update(view, refresh=True)
        else:
            for view in views:
                console.print(view)
