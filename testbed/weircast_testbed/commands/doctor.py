"""`weircast doctor`"""

import click

from weircast.commands.shell import shell_python
from weircast.errors import UnavailableError
from weircast.runtime.programs import find_program
from weircast_testbed.targets import REQUIREMENTS, TARGETS, obstacle


def _shell_problem() -> str:
    try:
        shell_python()
    except UnavailableError as error:
        return str(error)
    return ""


@click.command()
def doctor() -> None:
    """Say what is installed, what is missing, and how to get it."""
    rows = [(r.name, ", ".join(r.targets), r.is_met(), r.remedy) for r in REQUIREMENTS]
    rows.append(("tcpdump", "--pcap", find_program("tcpdump"), "apt install tcpdump"))
    rows.append(("p4runtime-shell", "shell", not (problem := _shell_problem()), problem))
    for name, use, found, remedy in rows:
        line = f"{'ok' if found else 'missing':<8}{name:<22}for {use:<12}{'' if found else remedy}"
        click.echo(line.rstrip())
    ready = [target for target in TARGETS if obstacle(target) is None]
    click.echo(f"\nTargets that can run: {', '.join(ready)}")
