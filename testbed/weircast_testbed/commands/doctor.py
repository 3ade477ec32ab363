"""`weircast doctor`"""

import click

from weircast.commands.shell import shell_python
from weircast.errors import UnavailableError, WeircastError
from weircast.runtime.compiled import why_interpreted
from weircast.runtime.programs import find_program
from weircast_testbed.targets import REQUIREMENTS, TARGETS, check_target, obstacle


def _shell_problem() -> str:
    try:
        shell_python()
    except UnavailableError as error:
        return str(error)
    return ""


def _show(state: str, name: str, use: str, remedy: str = "") -> None:
    click.echo(f"{state:<8}{name:<22}for {use:<12}{remedy}".rstrip())


@click.command()
def doctor() -> None:
    """Say what is missing and how to get it, and try each target that has all it needs."""
    rows = [(r.name, ", ".join(r.targets), r.is_met(), r.remedy) for r in REQUIREMENTS]
    rows.append(("tcpdump", "--pcap", find_program("tcpdump"), "apt install tcpdump"))
    rows.append(("p4runtime-shell", "shell", not (problem := _shell_problem()), problem))
    rows.append(("compiled modules", "speed", not why_interpreted(), why_interpreted() or ""))
    for name, use, found, remedy in rows:
        _show("ok" if found else "missing", name, use, "" if found else remedy)
    ready = []
    for target in (target for target in TARGETS if obstacle(target) is None):
        try:
            check_target(target)
        except WeircastError as error:
            _show("failed", "a trial run", target, str(error))
        else:
            ready.append(target)
            if target != "sim":
                _show("ok", "a trial run", target)
    click.echo(f"\nTargets that can run: {', '.join(ready)}")
