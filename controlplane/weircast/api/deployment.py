"""What the API needs of whatever it serves: an experiment, or one node."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

from weircast.node import Node
from weircast.session import Session

Reload = Callable[[bool], Awaitable[list[str]]]
"""Takes `validate_only`, and returns the changes."""


class Deployment(Protocol):
    @property
    def nodes(self) -> Sequence[Node]: ...

    @property
    def sessions(self) -> Mapping[str, Session]: ...

    def now(self) -> float: ...

    def tune(self, session: Session, description: str) -> None:
        """Give every node this session in place of the one of its name."""


class ShellTarget(NamedTuple):
    """A bmv2 switch's P4Runtime server."""

    address: str
    device_id: int
    namespace: str | None = None
    """The file of the network namespace that holds `address`, if that matters."""
