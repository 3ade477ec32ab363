"""What a stored file means once loaded, in plain values.

A scheme's defaults may be retuned, so only the parameters that the file sets are part of it.
"""

from dataclasses import asdict
from ipaddress import IPv4Address
from pathlib import Path

from tests.unit.promises.recordings import plain
from weircast.standalone.config import load_host, load_switch


def scenario_meaning(layout, folder):
    scenario = layout.scenario.model_dump(by_alias=True)
    for spec, session in zip(layout.scenario.sessions, scenario["sessions"], strict=True):
        session["file"] = spec.file_origin
        if not isinstance(spec.file_origin, int | None):
            session["file"] = spec.file_origin.relative_to(folder.absolute())
        session |= _session(layout.sessions[spec.name])
        session["tree"] = dict.fromkeys((hop.label for hop in layout.trees[spec.name]), True)
    for way in (each for link in scenario["links"] for each in (link, link["back"])):
        if way and way["trace"]:
            way["trace"] = Path(way["trace"]).relative_to(folder.absolute())
    return plain(scenario)


def node_meaning(path):
    """The file's name starts with the kind of node."""
    if path.name.startswith("host"):
        host = load_host(path)
        return plain(
            {
                "address": host.address and IPv4Address(host.address),
                "link_bps": host.link_bps,
                "sessions": [_deployed(each) for each in host.sessions.values()],
            }
            | _name(path, host)
        )
    switch = load_switch(path)
    config = switch.config
    ports = [asdict(port) | {"red": port.red and port.red.model_dump()} for port in config.ports]
    return plain(
        {
            "address": IPv4Address(config.address),
            "ports": ports,
            "routes": dict(config.routes),
            "query_interval_s": config.query_interval_s,
            "bridge": config.bridge,
            "bmv2": switch.bmv2 and switch.bmv2.model_dump(),
            "sessions": [_deployed(each) for each in config.sessions],
        }
        | _name(path, config)
    )


def _name(path, node):
    """The default is the name of whichever machine loads the file."""
    lines = path.read_text(encoding="utf-8").splitlines()
    return {"name": node.name} if any(line.startswith("name:") for line in lines) else {}


def _session(session):
    def values(key, setting):
        nodes = ["default"] if isinstance(setting, str) else setting
        return {node: getattr(session.params(node), key) for node in nodes}

    params = {key: values(key, setting) for key, setting in session.settings.items()}
    return {"id": session.id, "scheme": session.scheme.name, "params": params}


def _deployed(session):
    return _session(session) | {
        "name": session.name,
        "group": IPv4Address(session.group),
        "sources": [IPv4Address(each) for each in session.sources],
        "path": session.path.model_dump(),
    }
