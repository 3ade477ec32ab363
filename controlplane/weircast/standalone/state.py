"""What a switch leaves on disk, so that its successor carries on if it is killed."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from weircast.controller.config import SwitchConfig
from weircast.controller.controller import Controller, Memory
from weircast.errors import InputError
from weircast.schemes.registry import find_scheme
from weircast.session import Session


class SavedState:
    def __init__(self, path: Path, config: SwitchConfig) -> None:
        self.path = path
        self._config = config
        self._fingerprint = _fingerprint(config)
        self._written = ""

    def resume(self) -> tuple[SwitchConfig, Memory | None]:
        """The config with its live changes. State from another config, or damaged, is ignored."""
        try:
            state = json.loads(self.path.read_text())
            if state["config"] != self._fingerprint:
                return self._config, None
            sessions = [
                replace(session, scheme=find_scheme(scheme), settings=settings)
                for session, (scheme, settings) in zip(
                    self._config.sessions, state["tuning"], strict=True
                )
            ]
            memory = Memory(
                [(source, group, port) for source, group, port in state["branches"]],
                [(queue, rate_bps) for queue, rate_bps in state["rates"]],
                state["open_ports"],
            )
        except (OSError, ValueError, KeyError, TypeError, InputError):
            return self._config, None
        return replace(self._config, sessions=sessions), memory

    def save(self, controller: Controller) -> None:
        state = {"config": self._fingerprint, "tuning": _tuning(controller.sessions.values())}
        text = json.dumps(state | controller.memory()._asdict())
        if text != self._written:
            unfinished = self.path.with_suffix(".new")
            unfinished.write_text(text)
            unfinished.replace(self.path)
            self._written = text

    def forget(self) -> None:
        self.path.unlink(missing_ok=True)


def _tuning(sessions: Iterable[Session]) -> list[object]:
    return [(session.scheme.name, session.settings) for session in sessions]


def _fingerprint(config: SwitchConfig) -> str:
    """Saved numbers index the config's ports and queues, so they suit no other config."""
    sessions = [(s.name, s.id, s.group, s.sources, s.path) for s in config.sessions]
    rest = replace(config, sessions=(), routers=frozenset()), sorted(config.routers)
    whole = rest, sessions, _tuning(config.sessions)
    return hashlib.sha256(repr(whole).encode()).hexdigest()
