import math
import subprocess
import sys
import time
from http.client import HTTPConnection
from types import SimpleNamespace

import grpc
import pytest
from google.protobuf.descriptor_pb2 import FileDescriptorSet
from prometheus_client.parser import text_string_to_metric_families

from tests.support import ROOT
from tests.system.live import reflection
from tests.system.live.served import Served, free_port, manual_blocks
from weircast.api.service import MAX_READERS
from weircast.api.v1 import control_pb2 as pb
from weircast.api.v1.control_pb2_grpc import ControlStub
from weircast.client import Client, InputError, WeircastError
from weircast.node import Reading


@pytest.fixture
def client(served):
    with Client() as connected:
        yield connected


def test_generated_code_is_current(tmp_path):
    out = tmp_path / "descriptors"
    protoc = [sys.executable, "-m", "grpc_tools.protoc", "-Icontrolplane", f"-o{out}"]
    subprocess.run([*protoc, pb.DESCRIPTOR.name], cwd=ROOT, check=True)
    (compiled,) = FileDescriptorSet.FromString(out.read_bytes()).file
    for message in compiled.message_type:
        for field in (f for each in (message, *message.nested_type) for f in each.field):
            field.ClearField("json_name")  # which generated code leaves out
    assert compiled == type(compiled).FromString(pb.DESCRIPTOR.serialized_pb), (
        "run `make generated`"
    )
    with grpc.insecure_channel(f"unix:{tmp_path}/unused") as channel:
        assert list(vars(ControlStub(channel))) == [m.name for m in compiled.service[0].method]


def test_reflection_finds_health_and_sessions(served):
    for service in ("", "weircast.v1.Control"):
        assert reflection.call(served.address, "Check", service=service) == {"status": "SERVING"}
    video, _ = reflection.call(served.address, "ListSessions")["sessions"]
    assert (video["name"], video["scheme"], video["groups"]) == ("video", "stpc", ["239.1.0.1"])


def test_a_host_is_listed_once_with_all_its_sessions(client):
    assert [(node.name, node.role, list(node.sessions)) for node in client.nodes()][:3] == [
        ("src", pb.ROLE_SOURCE, ["video", "talk"]),
        ("s1", pb.ROLE_SWITCH, ["video", "talk"]),
        ("r1", pb.ROLE_RECEIVER, ["video"]),
    ]


def test_a_change_reaches_every_node_and_is_marked(served, client):
    result = client.set("video", {"scheme": "FPC", "gain": 0.004, "max_rate": "0.5 Mb/s"})
    assert (result["scheme"], result["gain"], result["max_rate"]) == ("fpc", "0.004", "500kbit")
    assert client.get("video") == result
    for node in served.nodes:
        assert "video" not in node.sessions or node.sessions["video"].params().gain == 0.004
    (mark,) = (each for each in served.happenings if each.kind == "tune")
    assert mark[:5] == (0.5, "tune", "video", "", "scheme=fpc gain=0.004 max_rate=0.5 Mb/s")
    served.advance(1)
    before = served.sources[0].sent_bytes
    served.advance(2)
    assert (served.sources[0].sent_bytes - before) * 4 == pytest.approx(500e3, rel=0.03)


def test_one_node_differs_until_the_whole_session_is_set(client):
    usual = client.get("video")["desired"]
    client.set("video", {"desired": "9kB"}, node="s1")
    assert [client.get("video", node=n)["desired"] for n in ("s1", "r1")] == ["9kB", usual]
    (desired,) = (each for each in client.describe("video").parameters if each.name == "desired")
    assert (desired.is_default, dict(desired.by_node)) == (True, {"s1": "9kB"})
    client.set("video", {"desired": "5kB"})
    assert client.get("video", node="s1")["desired"] == "5kB"


def test_what_get_returns_can_be_set(client):
    for session in ("video", "talk"):
        assert client.set(session, client.get(session)) == client.get(session)
    assert client.set("talk", {"scheme": "spi"})["scheme"] == "spi"


def test_a_refused_change_leaves_nothing_behind(served, client):
    before = dict(served.sessions)
    for session, node, values, complaint in (
        ("video", None, {"max_rate": "1Mbit", "alpha": "-1"}, "alpha"),
        ("video", None, {"alpha": math.nan}, "alpha"),
        ("video", None, {"alhpa": "0.1"}, "the nearest is 'alpha'"),
        ("video", None, {"max_rate": 5}, "has no unit"),
        ("video", None, {"max_rate": "é" * 20_000}, "max_rate"),
        ("video", None, {"max_rate": "\udcff"}, "not valid text"),
        ("video", None, {"min_rate": "2Mbit", "max_rate": "1Mbit"}, "above max_rate"),
        ("video", None, {"packet_size": "500B"}, "cannot change"),
        ("video", None, {"path": "x"}, "unknown"),
        ("video", None, {"scheme": "spid"}, "different packets"),
        ("video", None, {"scheme": ""}, "needs the name"),
        ("video", None, {}, "nothing to set"),
        ("video", "s1", {"scheme": "fpc"}, "whole session"),
        ("video", "s1", {"period": "50ms"}, "same on every node"),
        ("video", '[red]r"2', {"desired": "9kB"}, "unknown node"),
        ("vido", None, {"alpha": "0.1"}, "the nearest is 'video'"),
        ("talk", None, {"a": "-5"}, "unstable"),
    ):
        with pytest.raises(InputError, match=complaint):
            client.set(session, values, node=node)
    assert client.set("video", {"alpha": 0.5}, validate_only=True)["alpha"] == "0.5"
    assert all(served.sessions[name] is session for name, session in before.items())
    assert not [each for each in served.happenings if each.kind == "tune"]


def test_telemetry_follows_the_nodes_and_ends_with_them(served, client):
    stream = client.telemetry(0.05)
    samples = {sample.node: sample for sample in next(stream).samples}
    readings = {each.metric: each.number for each in samples["r1"].readings}
    assert samples["r1"].time_s == 0.5
    assert readings["received_bytes_total"] == served.receivers[0].received_bytes > 0
    assert ("queue_bytes", "s1>r1") in {(r.metric, r.port) for r in samples["s1"].readings}
    for interval_s in (-1, 0.001, math.nan, math.inf):
        with pytest.raises(InputError, match="interval"):
            next(client.telemetry(interval_s))
    served.stop_serving()
    assert all(each.samples for each in stream)


def add_node(served, text="", delay_s=0.0):
    """Returns the times at which it is read."""
    taken = []

    def readings():
        taken.append(time.monotonic())
        time.sleep(delay_s)
        return [Reading("", "text", text)]

    served.sources.append(SimpleNamespace(name="b", role="source", sessions={}, readings=readings))
    return taken


def test_a_node_that_is_slow_to_read_is_read_less_often(served, client):
    taken, stream = add_node(served, delay_s=0.02), client.telemetry(0.05)
    while len(taken) < 2:
        next(stream)
    assert taken[1] - taken[0] >= 20 * 0.02


def test_nothing_is_sampled_or_queued_for_a_stalled_reader(served, client, monkeypatch):
    monkeypatch.setattr("weircast.api.sampling._LONGEST_REST_S", 0)  # a rest would look like this
    taken = add_node(served, text="x" * 1_000_000)
    stalled = client.telemetry(0.05)
    next(stalled)
    while time.monotonic() - taken[-1] < 0.7:
        assert len(taken) < 30, "the server goes on producing for a reader that takes nothing"
        time.sleep(0.05)
    held, rounds = len(taken), served.controllers["s1"].rounds
    served.advance(1)
    assert served.controllers["s1"].rounds >= rounds + 49
    assert client.set("video", {"alpha": 0.01})["alpha"] == "0.01"
    times = [next(stalled).samples[0].time_s for _ in range(held + 1)]
    assert times == [0.5] * (held - 1) + [1.5] * 2


def test_readers_are_limited_and_never_keep_out_a_change(client):
    streams = [client.telemetry(60) for _ in range(MAX_READERS)]
    for stream in streams:
        next(stream)
    with pytest.raises(WeircastError, match="limit"):
        next(client.telemetry())
    client.set("video", {"alpha": 0.01})
    streams.pop().close()
    time.sleep(0.2)
    assert next(client.telemetry()).samples


def test_no_counter_falls(served, client):
    def total(metric):
        time.sleep(0.06)  # or the last sample is used again
        (sample,) = (each for each in next(client.telemetry()).samples if each.node == "r1")
        return next(each.number for each in sample.readings if each.metric == metric)

    receiver, lost, marked = served.receivers[0], [], []
    for receiver.lost, receiver.marked in ((5, 5), (3, 0), (5, 2), (6, 3)):
        lost.append(total("lost_total"))
        marked.append(total("marked_total"))
    assert lost == [5, 5, 5, 6], "packets that came late are not counted twice"
    assert marked == [5, 5, 7, 8], "a count that starts again carries on"


def test_telemetry_over_a_link_that_dies_ends_with_an_error(served, monkeypatch):
    monkeypatch.setattr("weircast.client._LONGEST_REST_S", 0)
    with Client(served.address, timeout_s=0.5) as client:
        stream = client.telemetry(1)
        next(stream)
        with served.frozen(), pytest.raises(WeircastError, match=r"nothing came for 1\.5 s"):
            list(stream)


def test_prometheus_parses_the_metrics():
    port = free_port()
    with Served(metrics=f"localhost:{port}") as served:
        served.sources[0].law.law.status = lambda: {"cr_host": "10.0.0.9"}
        silent, scraper = HTTPConnection("127.0.0.1", port), HTTPConnection("127.0.0.1", port)
        silent.connect()
        scraper.request("GET", "/metrics")
        text = scraper.getresponse().read().decode()
        scraper.request("GET", "/")
        assert scraper.getresponse().status == 404
    families = {family.name: family for family in text_string_to_metric_families(text)}
    received = families["weircast_received_bytes"]
    assert (received.type, families["weircast_queue_bytes"].type) == ("counter", "gauge")
    assert {sample.labels["node"]: sample.value for sample in received.samples} == {
        receiver.name: receiver.received_bytes for receiver in served.receivers
    }
    assert families["weircast_cr_host_info"].samples[0].labels["value"] == "10.0.0.9"
    series = [line.rpartition(" ")[0] for line in text.splitlines() if not line.startswith("#")]
    assert len(series) == len(set(series))


def test_the_manuals_client_example(served, capsys):
    exec(manual_blocks("live.md", "The Python client", "python")[0], {})
    assert served.sessions["video"].params().max_rate == 1e6
    assert f"r1 {served.receivers[0].received_bytes}" in capsys.readouterr().out
