"""Who can reach the API, and how it is found."""

import os
import shutil
import socket
import ssl
import subprocess
from http.client import HTTPException, HTTPSConnection

import grpc
import pytest

from tests.system.live.served import Served, free_port, manual_blocks
from weircast.api.addresses import parse_address
from weircast.api.serving import check_addresses
from weircast.api.tls import identity_for
from weircast.api.v1 import control_pb2 as pb
from weircast.api.v1.control_pb2_grpc import ControlStub
from weircast.client import Client, InputError, WeircastError


def leave_a_dead_socket(path):
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(str(path))
    os.utime(path, (0, 0))


def test_sockets_are_the_owners_alone_and_are_removed(runtime):
    umask = os.umask(0)
    try:
        with Served(api=f"unix://{runtime}/é %41?.sock") as served:
            assert [path.stat().st_mode & 0o777 for path in runtime.iterdir()] == [0o600] * 2
            with Client(served.address) as named, Client() as found:
                assert named.sessions() == found.sessions()
    finally:
        assert os.umask(umask) == 0
    assert not list(runtime.iterdir())


def test_discovery_ignores_the_dead_and_never_guesses(runtime):
    leave_a_dead_socket(runtime / "api-0.sock")
    with pytest.raises(WeircastError, match="no experiment"):
        Client()
    with Served() as first:
        assert not (runtime / "api-0.sock").exists()
        leave_a_dead_socket(runtime / "api-1.sock")
        assert Client().address == first.address
        with Served() as second, pytest.raises(InputError, match="sessions: video") as refusal:
            Client()
        assert first.address in str(refusal.value) and second.address in str(refusal.value)


def test_an_address_that_is_wrong_or_taken_is_refused(runtime):
    (runtime / "notes").write_text("mine")
    leave_a_dead_socket(runtime / "dead")
    check_addresses(f"unix:{runtime}/dead", None)
    with Served(api="127.0.0.1:0") as served, Client() as local:
        for api, metrics, complaint in (
            (served.address, None, "already in use"),
            (None, served.address, "already in use"),
            (local.address, None, "already in use"),
            (f"unix:{runtime}/notes", None, "already in use"),
            (f"unix:{runtime}/no/folder", None, "not a folder"),
            (f"unix:{runtime}/{'x' * 120}", None, "at most 107"),
            (None, f"unix:{runtime}/metrics", "over TCP"),
            (served.address, served.address, "of their own"),
        ):
            with pytest.raises(InputError, match=complaint):
                check_addresses(api, metrics)
    assert (runtime / "notes").read_text() == "mine"


@pytest.mark.parametrize("text", ["", "unix:", "7422", ":7422", "::1:80", "a:65536", "dns:///a:1"])
def test_a_malformed_address(text):
    with pytest.raises(InputError, match="not an address"):
        parse_address(text)


def test_only_loopback_goes_without_tls():
    for text in ("localhost:1", "127.0.0.2:1", "[::1]:1", "unix:/run/x"):
        assert identity_for(parse_address(text)) is None
    for text in ("0.0.0.0:1", "[::]:1", "192.0.2.1:1", "localhost.example:1", "127.example:1"):
        with pytest.raises(InputError, match="needs TLS and a client certificate"):
            identity_for(parse_address(text))


def make_certificates(folder):
    """With the manual's own commands."""
    folder.mkdir()
    script = manual_blocks("security.md", "TLS", "sh")[0].replace("192.0.2.10", "127.0.0.1")
    subprocess.run(["sh", "-ec", script], cwd=folder, check=True, capture_output=True)
    return folder / "node", folder / "operator"


def test_tls_admits_only_clients_of_the_same_authority(tmp_path, monkeypatch):
    if not shutil.which("openssl"):
        pytest.skip("needs openssl")
    node, operator = make_certificates(tmp_path / "ours")
    _, stranger = make_certificates(tmp_path / "theirs")
    shutil.copy(operator / "ca.pem", stranger)
    monkeypatch.setenv("WEIRCAST_TLS_DIR", str(node))
    port = free_port()

    def scrape(folder):
        context = ssl.create_default_context(cafile=node / "ca.pem")
        if folder:
            context.load_cert_chain(folder / "cert.pem", folder / "key.pem")
        connection = HTTPSConnection("127.0.0.1", port, context=context)
        connection.request("GET", "/metrics")
        return connection.getresponse().read()

    with Served(api="127.0.0.1:0", metrics=f"127.0.0.1:{port}") as served:
        assert Client(served.address, tls=operator).get("video")["scheme"] == "stpc"
        assert b"weircast_layers" in scrape(operator)
        with pytest.raises(WeircastError):
            Client(served.address, tls=stranger).sessions()
        anonymous = grpc.ssl_channel_credentials((node / "ca.pem").read_bytes())
        for channel in (
            grpc.insecure_channel(served.address),
            grpc.secure_channel(served.address, anonymous),
        ):
            with channel, pytest.raises(grpc.RpcError, match="UNAVAILABLE"):
                ControlStub(channel).ListSessions(pb.ListSessionsRequest(), 10)
        for folder in (None, stranger):
            with pytest.raises((OSError, HTTPException)):
                scrape(folder)
    shutil.copy(operator / "key.pem", node)
    with pytest.raises(InputError, match="KEY_VALUES_MISMATCH"):
        check_addresses("127.0.0.1:0", None)
    (node / "ca.pem").unlink()
    with pytest.raises(InputError, match=r"ca\.pem: TLS needs this file"):
        check_addresses("127.0.0.1:0", None)
