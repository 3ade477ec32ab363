"""What differs between a running switch's config and the one that is to replace it."""

from collections.abc import Iterator, Mapping

from weircast.errors import InputError
from weircast.standalone.config import StandaloneSwitch


def changes(before: StandaloneSwitch, after: StandaloneSwitch) -> list[str]:
    """Raises InputError if one needs a restart."""
    old, new = before.config, after.config
    for key, differs in (
        ("name", old.name != new.name),
        ("address", old.address != new.address),
        ("dataplane", (before.bmv2 is None) != (after.bmv2 is None)),
        ("bmv2", (before.bmv2, before.starts_bmv2) != (after.bmv2, after.starts_bmv2)),
    ):
        if differs:
            raise InputError(f"{key} cannot change while the switch runs: restart it")
    settings = (
        ("bridge", old.bridge != new.bridge),
        ("query_interval", old.query_interval_s != new.query_interval_s),
    )
    return [
        *_differences("port", _ports(before), _ports(after)),
        *_differences("session", *({s.name: s for s in each.sessions} for each in (old, new))),
        *(f"changed {key}" for key, differs in settings if differs),
    ]


def _ports(switch: StandaloneSwitch) -> dict[str, object]:
    routes = switch.config.routes.items()
    return {
        port.interface: (
            port,
            {prefix for prefix, toward in routes if toward == place},
            port.interface in switch.config.routers,
        )
        for place, port in enumerate(switch.config.ports)
    }


def _differences(kind: str, old: Mapping[str, object], new: Mapping[str, object]) -> Iterator[str]:
    yield from (f"removed {kind} {name}" for name in old if name not in new)
    for name, value in new.items():
        if value != old.get(name):
            yield f"{'changed' if name in old else 'added'} {kind} {name}"
