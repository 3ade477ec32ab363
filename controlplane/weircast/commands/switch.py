"""`weircast switch`: one switch on real interfaces."""

from pathlib import Path

import click

from weircast.api.serving import check_addresses
from weircast.commands.options import serving_options
from weircast.errors import printable
from weircast.standalone.config import load_switch
from weircast.standalone.running import run_node
from weircast.standalone.switch import run_switch


@click.command()
@click.option(
    "-c",
    "--config",
    required=True,
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="The switch's config.",
)
@serving_options
def switch(config: Path, api: str | None, metrics: str | None) -> None:
    """Run one switch on real interfaces, until it is interrupted."""
    loaded = load_switch(config)
    check_addresses(api, metrics)
    run_node(run_switch(config, loaded, api, metrics, lambda line: click.echo(printable(line))))
