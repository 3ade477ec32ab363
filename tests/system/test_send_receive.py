"""The real commands, over the loopback of a network namespace that each test makes."""

import hashlib
import os
import shutil
import signal
import subprocess
import sys
from random import Random

import pytest

from tests.support import WEIRCAST, weircast

CONFIG = """
address: 127.0.0.1
sessions:
  - {name: feed, id: 1, scheme: branch, group: 239.1.0.1, sources: [127.0.0.1],
     params: {max_rate: 20Mbit, layers: 2}}
"""
RECORD = """
import socket, sys
with socket.socket(type=socket.SOCK_DGRAM) as sock, open(sys.argv[2], "wb", 0) as out:
    sock.bind(("127.0.0.1", int(sys.argv[1])))
    print(flush=True)
    while datagram := sock.recv(65536):
        out.write(datagram)
"""
ECHO = """
import select, socket
IP_RECVTTL, lo = 12, socket.inet_aton("127.0.0.1")
sock = socket.socket(type=socket.SOCK_DGRAM)
sock.bind(("", 6000))
sock.setsockopt(0, socket.IP_ADD_MEMBERSHIP, socket.inet_aton("239.9.9.8") + lo)
sock.setsockopt(0, socket.IP_MULTICAST_IF, lo)
sock.setsockopt(0, IP_RECVTTL, 1)
while not select.select([sock], [], [], 0.1)[0]:
    sock.sendto(b"picture", ("239.9.9.9", 5000))
data, (ttl,), *_ = sock.recvmsg(99, 99)
print(data, ttl[2][0])
"""
# A child's peak memory starts at its parent's, so pytest cannot be the parent.
PRINT_PEAK_KB = """
import resource, signal, subprocess, sys
child = subprocess.Popen(["setpriv", "--pdeathsig", "KILL", *sys.argv[1:]])
signal.signal(signal.SIGINT, lambda number, _: child.send_signal(number))
child.wait()
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
UNTIL_JOINED = "until grep -q 010001EF /proc/net/igmp; do sleep 0.05; done"


@pytest.fixture
def config(tmp_path):
    (tmp_path / "host.yaml").write_text(CONFIG)
    return tmp_path / "host.yaml"


@pytest.fixture
def start(tmp_path, config, monkeypatch):
    """Starts a program in the namespace."""
    if os.geteuid():
        pytest.skip("a network namespace needs root")
    monkeypatch.setenv("WEIRCAST_RUNTIME_DIR", str(tmp_path / "run"))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "cwd": tmp_path}
    holder = subprocess.Popen(
        ["unshare", "--net", "sh", "-ec", "ip link set lo up; echo up; read line"],
        stdin=subprocess.PIPE,
        **pipes,
    )
    assert holder.stdout.readline() == "up\n"
    started = [holder]

    def start(*command):
        inside = ["nsenter", f"--net=/proc/{holder.pid}/ns/net", *map(str, command)]
        started.append(subprocess.Popen(inside, stdin=subprocess.DEVNULL, **pipes))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


def finish(process, *, stop=False, code=0):
    if stop:
        process.send_signal(signal.SIGINT)
    out, errors = process.communicate(timeout=120)
    assert process.returncode == code and "Traceback" not in errors, errors
    return out + errors


def test_a_file_arrives_beside_one_of_its_name(start, config, tmp_path):
    data = Random(1).randbytes(1_000_000)
    (tmp_path / "data.bin").write_bytes(data)
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "data.bin").write_text("mine")
    sender = start(WEIRCAST, "send", "data.bin", "-c", config, "--receivers", 1)
    said = finish(start(WEIRCAST, "receive", "-c", config, "--out", "in", "--existing", "rename"))
    assert f"{hashlib.sha256(data).hexdigest()}  in/data-2.bin\n" in said
    assert (tmp_path / "in" / "data-2.bin").read_bytes() == data
    assert (tmp_path / "in" / "data.bin").read_text() == "mine"
    assert "1 joined, 1 of 1 finished" in finish(sender)


@pytest.mark.untimed
@pytest.mark.parametrize("scheme", ["gmcc", "spid"])
def test_a_file_arrives_under_other_kinds_of_scheme(start, config, tmp_path, scheme):
    config.write_text(CONFIG.replace("branch", scheme).replace(", layers: 2", ""))
    (tmp_path / "data.bin").write_bytes(data := Random(1).randbytes(30_000))
    sender = start(WEIRCAST, "send", "data.bin", "-c", config, "--receivers", 1)
    finish(start(WEIRCAST, "receive", "-c", config))
    assert "1 of 1 finished" in finish(sender)
    assert (tmp_path / "incoming/data.bin").read_bytes() == data


@pytest.mark.slow
def test_memory_stays_bounded_for_2_gb(start, config, tmp_path):
    config.write_text(CONFIG.replace("20Mbit", "400Mbit"))
    with (tmp_path / "big.bin").open("wb") as file:
        for seed in range(2000):
            file.write(Random(seed).randbytes(1_000_000))
    measured = sys.executable, "-c", PRINT_PEAK_KB, WEIRCAST
    sender = start(*measured, "send", "big.bin", "-c", config)
    digest = sender.stderr.readline().split()[-1]
    receiver = start(*measured, "receive", "-c", config, "--out", "in")
    assert receiver.stdout.readline() == f"{digest}  in/big.bin\n"
    sender.send_signal(signal.SIGINT)
    peaks_mb = [int(each.stdout.read().split()[-1]) / 1000 for each in (sender, receiver)]
    assert max(peaks_mb) < 200
    with (tmp_path / "in" / "big.bin").open("rb") as file:
        assert hashlib.file_digest(file, "sha256").hexdigest() == digest
    for path in list(tmp_path.rglob("big.bin")):
        path.unlink()


def test_an_unfinished_file_leaves_nothing_and_a_changed_one_stops(start, config, tmp_path):
    (tmp_path / "data.bin").write_bytes(bytes(20_000_000))
    sender = start(WEIRCAST, "send", "data.bin", "-c", config)
    assert "SHA-256" in sender.stderr.readline()
    receiver = start(WEIRCAST, "receive", "-c", config, "--out", "in", "--duration", "1.5s")
    assert "% of 20MB" in finish(receiver, code=1)
    assert not any((tmp_path / "in").iterdir())
    (tmp_path / "data.bin").write_text("other")
    assert "data.bin changed while it was being sent" in finish(sender, code=1)


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
def test_two_mpeg_ts_streams_cross_the_relay_unchanged(start, config, tmp_path):
    for port in (6000, 6001):
        start(sys.executable, "-c", RECORD, port, f"{port}.ts").stdout.readline()
    receiver = start(WEIRCAST, "receive", "-c", config, "--relay", 6000, "--relay", 6001)
    sender = start(WEIRCAST, "send", "-c", config, "--relay", 5000, "--relay", 5001)
    assert "listening" in sender.stderr.readline()
    finish(start("sh", "-c", UNTIL_JOINED))
    source = "ffmpeg -v error -re -f lavfi -i testsrc=size=320x240:rate=25:duration=1.2"
    outputs = [  # the second has ffmpeg's own datagram size, which needs two packets
        ["-map", "0", "-c:v", "mpeg2video", "-f", "tee", f"[f=mpegts]{port}.ts|[f=mpegts]{url}"]
        for port, url in (
            (5000, "udp://127.0.0.1:5000?pkt_size=1316"),
            (5001, "udp://127.0.0.1:5001"),
        )
    ]
    finish(start(*source.split(), *outputs[0], *outputs[1]))
    for sent, got in ((5000, 6000), (5001, 6001)):
        finish(start("sh", "-c", f"until cmp -s {sent}.ts {got}.ts; do sleep 0.05; done"))
    probe = "ffprobe -v error -count_frames -show_entries stream=nb_read_frames -of flat 6001.ts"
    assert 'nb_read_frames="30"' in finish(start(*probe.split()))
    assert ", 0 dropped" in finish(sender, stop=True)
    assert " 0 lost" in finish(receiver, stop=True)


def test_the_relay_joins_and_sends_to_groups(start, config):
    out = ["receive", "-c", config, "--relay", "239.9.9.8:6000"]
    assert "cannot relay to 239.9.9.8: Network is unreachable" in finish(
        start(WEIRCAST, *out), code=1
    )
    start(WEIRCAST, *out, "--interface", "lo", "--ttl", 7)
    sender = start(WEIRCAST, "send", "-c", config, "--relay", "239.9.9.9:5000")
    assert "listening" in sender.stderr.readline()
    assert finish(start(sys.executable, "-c", ECHO)) == "b'picture' 7\n"


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("send missing.bin", "cannot send missing.bin: No such file"),
        ("send host.yaml --relay 5000", "not both"),
        ("send --relay 5000 --relay 5001 --relay 5002", "given for 3 layers, and 'feed' has 2"),
        ("receive --relay 70000", "not PORT or HOST:PORT"),
        ("receive --duration 5", "has no unit"),
        ("receive --sha256 abc", "not 64 hexadecimal digits"),
        ("send --key host.yaml", "--key cannot go with zeros"),
        ("receive --relay 5000 --repair 3s", "--repair can be at most 2s"),
        ("receive --repair 1s", "--repair cannot go with a file"),
        ("send --relay 5000 --receivers 2", "--receivers cannot go with --relay"),
        ("send host.yaml --key missing", "cannot read the key missing"),
        ("send - host.yaml", "must be the only PATH"),
        ("send --relay 5000 --expect a", "--expect cannot go with --relay"),
        ("send host.yaml --expect 10.0.0.256", "'10.0.0.256' is not a host name or an IPv4"),
        ("send host.yaml --expect a --receivers 2", "more than the 1 that --expect names"),
        ("send host.yaml --json missing/out.json", "cannot write missing/out.json"),
        ("send /dev/null", "cannot send null: it is not a regular file; --skip-special"),
        ("receive --out - --existing mirror", "--existing cannot go with --out -"),
        ("receive --out host.yaml", "cannot make the folder"),
    ],
)
def test_bad_input_exits_2(config, arguments, complaint):
    done = weircast(*arguments.split(), "-c", config, cwd=config.parent)
    assert (done.returncode, complaint in done.stderr) == (2, True), done.stderr
