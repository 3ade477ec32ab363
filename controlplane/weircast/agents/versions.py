"""Tells the user of a node whose packets are of another version."""

from weircast.packets.wire import SAME_RELEASE, VersionError, WireError
from weircast.runtime.log import warn

_is_said = False


def warn_of_other_version(sender: str, error: WireError) -> None:
    """Once in a process's life, however many senders and packets there are."""
    global _is_said
    if isinstance(error, VersionError) and not _is_said:
        _is_said = True
        warn(f"{sender} {error}: {SAME_RELEASE}")
