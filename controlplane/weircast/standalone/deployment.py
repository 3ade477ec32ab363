"""One node, as the API sees it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from weircast.node import Node
from weircast.runtime.clock import Clock
from weircast.session import Session


@dataclass
class LoneNode:
    node: Node
    clock: Clock
    on_tune: Callable[[str, str], None] = lambda session, description: None

    @property
    def nodes(self) -> list[Node]:
        return [self.node]

    @property
    def sessions(self) -> Mapping[str, Session]:
        return self.node.sessions

    def now(self) -> float:
        return self.clock.now()

    def tune(self, session: Session, description: str) -> None:
        self.node.retune(session)
        self.on_tune(session.name, description)
