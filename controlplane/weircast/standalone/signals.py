"""Turns SIGINT, SIGTERM and SIGHUP into an orderly end."""

import asyncio
import signal


def stop_event() -> asyncio.Event:
    """Set by the first signal from now on. Later ones cannot interrupt the cleaning up."""
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop
