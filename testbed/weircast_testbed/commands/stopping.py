"""Ends a command within two seconds of Ctrl-C or SIGTERM, whatever it is doing."""

import gc
import os
import shlex
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Event

from weircast.commands import INTERRUPTED
from weircast.runtime.programs import STOP_SIGNALS

_GRACE_S, _CLEANING_S = 1.4, 0.3
"""To keep what there is, and then to let go of it. The rest is for the process to exit."""


class Stop(Event):
    """Set by the first signal. Later ones change nothing, since sudo and shells repeat them."""

    is_watched = False
    """While it is not, the signal also raises KeyboardInterrupt."""


@contextmanager
def stopping_on_signals() -> Iterator[Stop]:
    """Whatever still runs when the grace is over gets a KeyboardInterrupt."""
    stop = Stop()

    def on_signal(number: int, frame: object) -> None:
        if not stop.is_set():
            stop.set()
            signal.signal(signal.SIGALRM, on_grace_over)
            signal.setitimer(signal.ITIMER_REAL, _GRACE_S, _CLEANING_S)
            if not stop.is_watched:
                raise KeyboardInterrupt

    def on_grace_over(number: int, frame: object) -> None:
        signal.signal(signal.SIGALRM, lambda *_: os._exit(INTERRUPTED))
        raise KeyboardInterrupt

    is_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    heard = [number for number in STOP_SIGNALS if not (is_nohup and number == signal.SIGHUP)]
    before = {number: signal.signal(number, on_signal) for number in heard}
    try:
        yield stop
    finally:
        if stop.is_set():
            signal.setitimer(signal.ITIMER_REAL, 0)
            gc.freeze()  # or Python would spend seconds freeing a large network as it exits
        for number, handler in before.items():
            signal.signal(number, signal.SIG_IGN if stop.is_set() else handler)


def what_was_kept(folder: Path, has_results: bool) -> str:
    """For a command that was stopped before it had written its report."""
    if not has_results:
        return "stopped before there was a result to keep"
    return f"stopped before the report; to draw it: weircast report {shlex.quote(str(folder))}"
