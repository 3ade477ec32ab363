"""What `send` and `receive` share: their options, and a line that shows how things go."""

import asyncio
import json
import math
import shutil
import socket
import sys
import time
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import click

from weircast.commands.options import F, serving_options
from weircast.config.units import format_rate, format_size, parse_duration, rounded
from weircast.errors import InputError
from weircast.files.formats import MAX_NAME_BYTES
from weircast.runtime.sockets import Address
from weircast.session import Session
from weircast.standalone.config import HostConfig, load_host

_CHECK_S = 0.25
_TERMINAL_LINE_S = 0.5
_LOG_LINE_S = 5.0


@dataclass(frozen=True)
class FileOptions:
    """Those that both ends of a delivery have."""

    channel: str
    json_path: Path | None
    key: Path | None
    configured: tuple[HostConfig, Session] | None
    interface: str | None
    duration_s: float | None
    api: str | None
    metrics: str | None


def seconds(text: str) -> float:
    duration_s = parse_duration(text)
    if duration_s < 0:
        raise ValueError(f"{text!r} is negative")
    return duration_s


def _address(text: str) -> Address:
    host, _, port = text.removeprefix("udp://").rpartition(":")
    if not (port.isdecimal() and 0 < int(port) <= 0xFFFF):
        raise ValueError(f"{text!r} is not PORT or HOST:PORT")
    try:
        return socket.gethostbyname(host or "127.0.0.1"), int(port)
    except OSError:
        raise ValueError(f"{host!r} has no IPv4 address") from None


def _channel(text: str) -> str:
    if not (text.isprintable() and 0 < len(text.strip().encode()) <= MAX_NAME_BYTES):
        raise ValueError(f"a channel's name must be printable, and of 1 to {MAX_NAME_BYTES} bytes")
    return unicodedata.normalize("NFC", text.strip())


def host_options(command: F) -> F:
    options = (
        click.option(
            "-c",
            "--config",
            type=Path,
            metavar="FILE",
            help="This host's config. Files need none within one LAN.",
        ),
        click.option("--session", "session_name", metavar="NAME", help="If there are several."),
        click.option(
            "--relay",
            "relays",
            type=_address,
            multiple=True,
            metavar="[HOST:]PORT",
            help="Where a layer's UDP datagrams go in or come out; repeat it, lowest layer first.",
        ),
        click.option(
            "--duration", "duration_s", type=seconds, metavar="TIME", help="Stop after this long."
        ),
        click.option("--key", type=Path, metavar="FILE", help="Encrypt and authenticate."),
        click.option(
            "--channel",
            type=_channel,
            metavar="NAME",
            help="Files go only between ends that give the same name.",
        ),
        click.option(
            "--json", "json_path", type=Path, metavar="FILE", help="Write how the delivery ended."
        ),
        click.option(
            "--interface",
            metavar="NAME",
            help="The LAN to use without a config, or for a relay's multicast.",
        ),
        serving_options,
    )
    for option in reversed(options):
        command = option(command)
    return command


def load_config(config: Path | None, session_name: str | None) -> tuple[HostConfig, Session] | None:
    if config is None:
        if session_name is not None:
            raise InputError("--session names a session of a config, so it needs -c")
        return None
    host = load_host(config)
    return host, host.session(session_name)


def refuse_with(what: str, **options: object) -> None:
    """Raise if any of these options was given."""
    for name, value in options.items():
        if value not in (None, ()) and value is not False:
            raise InputError(f"--{name.replace('_', '-')} cannot go with {what}")


@contextmanager
def outcome_file(path: Path | None) -> Iterator[dict[str, object]]:
    """It is emptied at once, so that no script reads an earlier run's, and written at any end."""
    outcome: dict[str, object] = {"error": None}
    if path is None:
        yield outcome
        return
    try:
        file = path.open("w", encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    with file:
        try:
            yield outcome
        except BaseException as error:
            outcome["error"] = str(error) or "stopped"
            raise
        finally:
            file.write(json.dumps(outcome, indent=1) + "\n")


def check_relays(relays: Sequence[Address], session: Session) -> None:
    params = session.params()
    if len(relays) > (layers := params.groups * params.layers_in_group):
        raise InputError(
            f"--relay is given for {len(relays)} layers, and {session.name!r} has {layers}"
        )


def amount(size_bytes: float) -> str:
    return format_size(rounded(size_bytes))


def counts(received_bytes: int, packets: int, lost: int, breaks: int) -> str:
    text = f"received {amount(received_bytes)} in {packets:,} packets, {lost:,} lost"
    return text + f", {breaks} pauses as the lowest layer overloaded the path" * bool(breaks)


async def show_progress(
    stop: asyncio.Event,
    duration_s: float | None,
    moved_bytes: Callable[[], int],
    status: Callable[[], str],
) -> None:
    """Return when `stop` is set or the time is up. `status` may raise to end things sooner."""
    on_terminal = sys.stderr.isatty()
    shown_at, shown_bytes = time.monotonic(), 0
    ends_at = math.inf if duration_s is None else shown_at + duration_s
    stopped = asyncio.ensure_future(stop.wait())
    try:
        while not stop.is_set() and (left_s := ends_at - time.monotonic()) > 0:
            await asyncio.wait([stopped], timeout=min(_CHECK_S, left_s))
            text, now = status(), time.monotonic()
            if now - shown_at >= (_TERMINAL_LINE_S if on_terminal else _LOG_LINE_S):
                rate_bps = round(8 * (moved_bytes() - shown_bytes) / (now - shown_at))
                shown_at, shown_bytes = now, moved_bytes()
                line = f"{format_rate(rounded(rate_bps))}/s, {text}"
                if on_terminal:
                    line = f"\r\x1b[K{line[: shutil.get_terminal_size().columns - 1]}"
                click.echo(line, err=True, nl=not on_terminal)
    finally:
        stopped.cancel()
        if on_terminal:
            click.echo("\r\x1b[K", err=True, nl=False)
