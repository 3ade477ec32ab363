"""`weircast doctor`"""

import click

from weircast.system import find_program
from weircast_testbed.targets import REQUIREMENTS, TARGETS, obstacle

_EXTRAS = {"tcpdump": ("--pcap", "apt install tcpdump")}


@click.command()
def doctor() -> None:
    """Say what is installed, what is missing, and how to get it."""
    rows = [
        (each.name, ", ".join(each.targets), each.is_met(), each.remedy) for each in REQUIREMENTS
    ]
    rows += [(name, use, find_program(name), remedy) for name, (use, remedy) in _EXTRAS.items()]
    for name, use, found, remedy in rows:
        line = f"{'ok' if found else 'missing':<8}{name:<22}for {use:<12}{'' if found else remedy}"
        click.echo(line.rstrip())
    ready = [target for target in TARGETS if obstacle(target) is None]
    click.echo(f"\nTargets that can run: {', '.join(ready)}")
