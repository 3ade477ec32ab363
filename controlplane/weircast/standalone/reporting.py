"""Sends a receiver's reports to a file's senders, no more often than each allows."""

import asyncio
import hashlib
import math
import socket
from contextlib import suppress
from functools import partial
from ipaddress import IPv4Address
from random import Random

from weircast.runtime.clock import Alarm, Clock
from weircast.runtime.sockets import udp_socket
from weircast.transfer.collector import Collector
from weircast.transfer.receiver import PATIENCE_S
from weircast.transfer.reports import Poll, Report, State

_KEEPALIVE_S = 1.0
_LEAST_RETRY_S, _LAST_TRIES = 0.1, 10


class Reporter:
    def __init__(self, collector: Collector, place: str, clock: Clock) -> None:
        """`place` is where the copy goes, so that a receiver that runs again counts once."""
        self._collector, self._place, self._clock = collector, place, clock
        self._alarms: dict[int, Alarm] = {}
        self._allowed_at: dict[tuple[int, bytes], float] = {}
        self._random = Random()
        collector.on_poll = self._on_poll

    async def finish(self, state: State, reason: str = "") -> None:
        """Say how it ended, until each sender has answered or seems to have gone."""
        self._collector.on_poll = lambda source: None
        for alarm in self._alarms.values():
            alarm.set(math.inf)
        heard = self._collector.heard.items()
        await asyncio.gather(*(self._say_last(s, each.poll, state, reason) for s, each in heard))

    def _on_poll(self, source: int) -> None:
        poll, now = self._collector.heard[source].poll, self._clock.now()
        if source not in self._alarms:
            self._alarms[source] = Alarm(self._clock, partial(self._report, source))
        # Receivers that hear the same first poll must not all answer at once.
        first_at = now + self._random.uniform(0, poll.interval_ms / 1e3)
        self._alarms[source].set(self._allowed_at.setdefault((source, poll.run), first_at))

    def _report(self, source: int) -> None:
        file, now = self._collector.file, self._clock.now()
        heard = self._collector.heard.get(source)
        if heard is None or (now - file.heard_at > PATIENCE_S and not file.has_enough):
            return
        poll, interval_s = heard.poll, heard.poll.interval_ms / 1e3
        with suppress(OSError), _toward(source, poll) as sock:
            report = self._plain_report(sock, poll, State(file.has_enough))
            if poll.takes_needs and heard.among_symbols:
                report = report._replace(needs=file.needs())
            sock.send(self._collector.seal.close([report.encode()])[0])
        self._allowed_at[source, poll.run] = now + interval_s
        self._alarms[source].set(now + max(_KEEPALIVE_S, interval_s))

    async def _say_last(self, source: int, poll: Poll, state: State, reason: str) -> None:
        loop, seal = asyncio.get_running_loop(), self._collector.seal
        interval_s = poll.interval_ms / 1e3
        await asyncio.sleep(self._random.uniform(0, interval_s))
        with suppress(OSError), _toward(source, poll) as sock:  # refused, if the sender has gone
            report = self._plain_report(sock, poll, state)._replace(reason=reason)
            for _ in range(_LAST_TRIES):
                sock.send(seal.close([report.encode()])[0])
                with suppress(TimeoutError):
                    async with asyncio.timeout(max(_LEAST_RETRY_S, interval_s)):
                        while report.receipt not in seal.open([await loop.sock_recv(sock, 2048)]):
                            pass
                    return

    def _plain_report(self, sock: socket.socket, poll: Poll, state: State) -> Report:
        host = socket.gethostname()
        identity = repr((host, sock.getsockname()[0], self._place)).encode()
        percent = 100 if state is State.DONE else math.floor(100 * self._collector.file.progress)
        return Report(
            poll.run, hashlib.sha256(identity).digest()[:8], poll.serial, state, percent, host
        )


def _toward(source: int, poll: Poll) -> socket.socket:
    sock = udp_socket()
    try:
        sock.setblocking(False)
        sock.connect((str(IPv4Address(source)), poll.port))
    except OSError:
        sock.close()
        raise
    return sock
