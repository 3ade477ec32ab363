"""What nodes tell their user, and what they decide and why, which `weircast -v` shows."""

import logging
import sys
from datetime import datetime

from weircast.errors import printable
from weircast.runtime.clock import Clock

DECISIONS = logging.getLogger("weircast")
_LEAST_UNIX_TIME_S = 1e9


class NodeLog:
    """Each line starts with the node's own time: the scenario's, or else the time of day."""

    def __init__(self, node: str, clock: Clock) -> None:
        self._node = node
        self._clock = clock

    @property
    def is_shown(self) -> bool:
        return DECISIONS.isEnabledFor(logging.INFO)

    def __call__(self, session: str, message: str) -> None:
        if self.is_shown:
            now = self._clock.now()
            if now < _LEAST_UNIX_TIME_S:
                when = f"{now:.3f}s"
            else:
                when = datetime.fromtimestamp(now).time().isoformat("milliseconds")
            DECISIONS.info("%s %s", when, ": ".join(filter(None, (self._node, session, message))))


class _StandardError(logging.Handler):
    """Looks the stream up for each line, because a progress bar replaces it while it shows."""

    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr)


def tell(text: str) -> None:
    """A line for the user, in place of any status line."""
    print("\r\x1b[K" * sys.stderr.isatty() + printable(text), file=sys.stderr)


def warn(text: str) -> None:
    tell(f"warning: {text}")


def show_decisions() -> None:
    DECISIONS.setLevel(logging.INFO)
    DECISIONS.addHandler(_StandardError())
