"""Turns SIGINT, SIGTERM and SIGHUP into an orderly end, and tells systemd of the start."""

import asyncio
import os
import signal
import socket
from contextlib import suppress

from weircast.runtime.programs import STOP_SIGNALS


def stop_event() -> asyncio.Event:
    """Set by the first signal from now on. Later ones cannot interrupt the cleaning up."""
    stop = asyncio.Event()
    for number in STOP_SIGNALS:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


def tell_systemd_ready() -> None:
    if name := os.environ.get("NOTIFY_SOCKET"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock, suppress(OSError):
            sock.sendto(b"READY=1", f"\0{name[1:]}" if name[0] == "@" else name)
