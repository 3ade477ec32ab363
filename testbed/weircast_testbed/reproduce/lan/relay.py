"""Real video through the relay, over a Linux bridge whose hosts lose packets at random."""

import subprocess
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from statistics import median

from weircast.runtime.programs import run_program
from weircast_testbed.reproduce.lan.machines import Machines, address
from weircast_testbed.reproduce.lan.traffic import Listener, Stream

_RATE_BPS, _DATAGRAM_BYTES = 5e6, 1316
_GROUP, _IN, _OUT = "239.1.0.1", ("127.0.0.1", 5000), ("127.0.0.1", 6000)


def _film(path: Path, seconds: float) -> list[bytes]:
    picture = f"-f lavfi -i testsrc=size=320x240:duration={seconds} -vf noise=alls=60:allf=t"
    coding = "-c:v mpeg2video -b:v 4.7M -maxrate 4.7M -bufsize 1M -f mpegts"
    run_program("ffmpeg", "-v", "error", *picture.split(), *coding.split(), path)
    whole = path.read_bytes()
    return [whole[at : at + _DATAGRAM_BYTES] for at in range(0, len(whole), _DATAGRAM_BYTES)]


def _errors(film: bytes) -> int:
    command = ["ffmpeg", "-v", "error", "-i", "-", "-f", "null", "-"]
    done = subprocess.run(command, input=film, capture_output=True, check=False)
    return len(done.stderr.splitlines()) + bool(done.returncode)


def _delays_s(
    sent: Sequence[tuple[float, bytes]], arrivals: Sequence[tuple[float, bytes]]
) -> list[float]:
    """A datagram that is repeated or out of order ends the count, so all after it are missing."""
    left = iter(sent)
    matched = (
        (came_at, next((at for at, s in left if s == got), None)) for came_at, got in arrivals
    )
    return [came_at - at for came_at, at in matched if at is not None]


def stream(seconds: float, stack: ExitStack, receivers: int, percent: float) -> dict[str, float]:
    """Every figure is the worst receiver's. The same film is first sent with no loss."""
    machines, hosts = Machines(1 + receivers, stack), range(2, 2 + receivers)
    machines.bridge()
    film = _film(machines.folder / "film.ts", seconds)
    session = {"name": "tv", "id": 1, "scheme": "branch", "group": _GROUP, "sources": [address(1)]}
    machines.write("hosts.yaml", {"sessions": [session]})
    players = [Listener(machines.open_socket(host), _OUT) for host in hosts]
    for host in hosts:
        machines.start(host, ["receive", "-c", "hosts.yaml", "--relay", str(_OUT[1])])
    for host in hosts:
        machines.wait_until_joined(host, _GROUP)
    machines.start(1, ["send", "-c", "hosts.yaml", "--relay", str(_IN[1])], until="listening")
    time.sleep(1)

    def play() -> tuple[int, list[list[float]], set[bytes]]:
        before, per_s = machines.frame_bytes(1, "tx"), _RATE_BPS / 8 / _DATAGRAM_BYTES
        (encoder := Stream(machines.open_socket(1), _IN, film, per_s)).thread.join()
        time.sleep(1)
        sent_bytes, sent = (
            machines.frame_bytes(1, "tx") - before,
            [*zip(encoder.sent_at, film, strict=True)],
        )
        arrivals = [player.arrivals() for player in players]
        copies = {b"".join(datagram for _, datagram in each) for each in arrivals}
        return sent_bytes, [_delays_s(sent, each) for each in arrivals], copies

    clean_bytes, clean_s, _ = play()
    chain = "add table ip t; add chain ip t c { type filter hook input priority 0; }"
    rule = f"add rule ip t c iif eth0 numgen random mod 1000 < {round(10 * percent)} drop"
    for host in hosts:
        machines.run(host, "nft", f"{chain}; {rule}")
    sent_bytes, delays_s, copies = play()
    return {
        "missing": 1 - min(map(len, delays_s)) / len(film),
        "traffic": sent_bytes / clean_bytes - 1,
        "delay_ms": 1e3 * (max(map(max, delays_s)) - median(clean_s[0])),
        "errors": max(map(_errors, copies)),
    }
