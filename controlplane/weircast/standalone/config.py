"""Reads a node's config. Every fault is an InputError that names the file and the line."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network
from pathlib import Path
from typing import TypeVar

from weircast.config.documents import read_document
from weircast.config.validation import validate
from weircast.controller.config import SwitchConfig
from weircast.dataplane.base import Port
from weircast.dataplane.red import Red
from weircast.errors import FieldError, InputError, unknown
from weircast.schemes.registry import find_scheme
from weircast.session import Session
from weircast.standalone.model import Bmv2Spec, HostSpec, NodeSpec, SessionSpec, SwitchSpec

S = TypeVar("S", bound=NodeSpec)

_LAST_GROUP = int(IPv4Address("239.255.255.255"))
_LEAST_QUERY_INTERVAL_S = 0.2


@dataclass(frozen=True)
class HostConfig:
    name: str
    sessions: Mapping[str, Session]
    address: int | None = None
    """None leaves the choice to this machine's addresses and routes."""
    link_bps: float = math.inf
    is_local: bool = False
    """Its session was made up for one LAN, and no switch knows it."""

    def session(self, name: str | None = None) -> Session:
        """The session of this name, or the only one."""
        if name is None and len(self.sessions) > 1:
            raise InputError(f"name one of the sessions: {', '.join(self.sessions)}")
        if name is not None and name not in self.sessions:
            raise InputError(unknown("session", name, self.sessions))
        return self.sessions[name or next(iter(self.sessions))]


@dataclass(frozen=True)
class StandaloneSwitch:
    config: SwitchConfig
    bmv2: Bmv2Spec | None
    """None means eBPF."""
    starts_bmv2: bool = False
    """The config names no running bmv2, so the switch runs one, at addresses of its own."""


def load_host(path: Path) -> HostConfig:
    spec, sessions = _load(path, HostSpec)
    if not sessions:
        with read_document(path).locating_errors():
            raise FieldError(("sessions",), "a host needs at least one")
    address = int(spec.address) if spec.address else None
    by_name = {session.name: session for session in sessions}
    return HostConfig(spec.name, by_name, address, spec.rate or math.inf)


def load_switch(path: Path) -> StandaloneSwitch:
    spec, sessions = _load(path, SwitchSpec)
    with read_document(path).locating_errors():
        if spec.bmv2 and spec.dataplane != "bmv2":
            raise FieldError(("bmv2",), "needs dataplane: bmv2")
        config = _switch_config(spec, sessions)
    config.check_limits()
    if spec.dataplane == "bmv2":
        return StandaloneSwitch(config, spec.bmv2 or Bmv2Spec(), starts_bmv2=not spec.bmv2)
    return StandaloneSwitch(config, None)


def _load(path: Path, model: type[S]) -> tuple[S, list[Session]]:
    """`sessions` is a list, or the name of a file that has the list under the same key."""
    document = shared = read_document(path)
    content = document.content
    if isinstance(content, dict) and isinstance(content.get("sessions"), str):
        if not content["sessions"].strip() or "\0" in content["sessions"]:
            with document.locating_errors():
                raise FieldError(("sessions",), "must be a list, or the name of a file")
        shared = read_document(path.parent / content["sessions"])
        with shared.locating_errors():
            content = {**content, "sessions": validate(HostSpec, shared.content).sessions}
    with document.locating_errors():
        spec = validate(model, content)
    sessions: list[Session] = []
    with shared.locating_errors():
        for index, each in enumerate(spec.sessions):
            try:
                sessions.append(_session(each, sessions))
            except FieldError as error:
                raise error.under("sessions", index) from None
    return spec, sessions


def _session(spec: SessionSpec, earlier: Sequence[Session]) -> Session:
    try:
        scheme = find_scheme(spec.scheme)
    except InputError as error:
        raise FieldError(("scheme",), str(error)) from None
    sources = tuple(dict.fromkeys(map(int, spec.sources)))
    if scheme.max_sources and len(sources) > scheme.max_sources:
        raise FieldError(("sources",), f"{scheme.name} takes at most {scheme.max_sources}")
    path = spec.path
    if "sources" not in path.model_fields_set:
        path = path.model_copy(update={"sources": len(sources)})
    try:
        session = Session(spec.name, spec.id, scheme, int(spec.group), sources, spec.params, path)
    except FieldError as error:
        raise error.under("params") from None
    if session.groups[-1] > _LAST_GROUP:
        raise FieldError(("group",), f"leaves no room for {len(session.groups)} groups")
    for other in earlier:
        for key, clashes in (
            ("name", other.name == session.name),
            ("id", other.id == session.id),
            ("group", other.group in session.groups or session.group in other.groups),
        ):
            if clashes:
                raise FieldError((key,), f"is already taken by the session {other.name!r}")
    return session


def _switch_config(spec: SwitchSpec, sessions: Sequence[Session]) -> SwitchConfig:
    if spec.query_interval < _LEAST_QUERY_INTERVAL_S:
        raise FieldError(("query_interval",), "must be at least 200ms")
    ports: list[Port] = []
    routes: dict[IPv4Network, int] = {}
    for index, port in enumerate(spec.ports):
        if any(port.interface == other.interface for other in ports):
            raise FieldError(("ports", index, "interface"), f"{port.interface!r} is repeated")
        if port.multicast_router and not spec.bridge:
            raise FieldError(("ports", index, "multicast_router"), "needs bridge: true")
        red = (port.red or Red()) if port.aqm == "red" else None
        ports.append(Port(port.interface, port.rate, port.queue, red))
        for position, prefix in enumerate(port.routes):
            if routes.setdefault(prefix, index) != index:
                problem = f"{prefix} is already routed through {ports[routes[prefix]].interface}"
                raise FieldError(("ports", index, "routes", position), problem)
    routers = frozenset(port.interface for port in spec.ports if port.multicast_router)
    lan = spec.query_interval, spec.bridge, routers
    config = SwitchConfig(spec.name, int(spec.address), ports, routes, sessions, *lan)
    if sessions and not any(config.reaches(source) for s in sessions for source in s.sources):
        problem = "no port has a route to any session's source: give routes, or bridge: true"
        raise FieldError(("ports",), problem)
    return config
