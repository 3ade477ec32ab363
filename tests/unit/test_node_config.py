from ipaddress import IPv4Address
from types import SimpleNamespace

import pytest

from weircast.controller.controller import Memory
from weircast.errors import InputError
from weircast.schemes.registry import find_scheme
from weircast.standalone.config import load_host, load_switch
from weircast.standalone.state import SavedState

SESSIONS = """\
sessions:
  - name: video
    id: 1
    scheme: STPC
    group: 239.1.0.1
    sources: [10.0.0.1, 10.0.0.2]
    path: {bottleneck: 4Mbit}
    params: {desired: {default: 9kB, s1: 6kB}}
  - {name: talk, id: 2, scheme: damped, group: 239.1.0.2, sources: [10.0.0.1]}
"""
SWITCH = """\
name: s1
address: 10.0.0.254
sessions: sessions.yaml
ports:
  - {interface: eth1, rate: 100Mbit, routes: [10.0.0.0/24]}
  - {interface: eth2, rate: 4Mbit, aqm: red, routes: [10.0.0.3]}
"""


def write(folder, old="", new=""):
    for name, text in (("sessions.yaml", SESSIONS), ("switch.yaml", SWITCH)):
        (folder / name).write_text(text.replace(old, new))
    return folder / "switch.yaml"


def test_a_switch_and_a_host_share_their_sessions(tmp_path):
    switch, host = load_switch(write(tmp_path)), load_host(tmp_path / "sessions.yaml")
    config, video = switch.config, host.session("video")
    assert list(config.sessions) == list(host.sessions.values())
    assert (video.params("s1").desired, video.params().initial_rate) == (6000, 0.75 * 4e6 / 2)
    assert [config.port_toward(int(IPv4Address(f"10.0.0.{n}"))) for n in (1, 3)] == [0, 1]
    assert [(port.queue_bytes, bool(port.red)) for port in config.ports] == [
        (1_250_000, False),
        (64_000, True),
    ]
    assert switch.bmv2 is None
    with pytest.raises(InputError, match="name one of the sessions: video, talk"):
        host.session()


@pytest.mark.parametrize(
    ("old", "new", "place", "complaint"),
    [
        ("STPC", "stcp", "sessions.yaml:4", "the nearest is 'stpc'"),
        ("239.1.0.1", "224.0.0.5", "sessions.yaml:5", "not a group"),
        ("10.0.0.2]", "239.0.0.2]", "sessions.yaml:6", "cannot be the address"),
        ("bottleneck", "botleneck", "sessions.yaml:7", "the nearest is 'bottleneck'"),
        ("6kB", "6", "sessions.yaml:8", "has no unit"),
        ("id: 2", "id: 1", "sessions.yaml:9", "taken by the session 'video'"),
        ("id: 2", "id: 70000", "sessions.yaml:9", "65535"),
        ("239.1.0.2", "239.1.0.1", "sessions.yaml:9", "taken by the session 'video'"),
        ("10.0.0.254", "10.0.0", "switch.yaml:2", "not an IPv4 address"),
        ("sessions.yaml", "", "switch.yaml:3", "the name of a file"),
        ("sessions.yaml", "absent.yaml", "absent.yaml", "No such file"),
        ("10.0.0.0/24", "10.0.1.0/24", "switch.yaml:4", "no port has a route"),
        ("10.0.0.0/24", "10.0.0.1/24", "switch.yaml:5", "or a prefix"),
        ("eth2", "eth1", "switch.yaml:6", "repeated"),
        ("eth2", "-batch", "switch.yaml:6", "not the name of an interface"),
        ("[10.0.0.3]", "[10.0.0.0/24]", "switch.yaml:6", "already routed through eth1"),
        ("name: s1", "bmv2: {thrift_port: 1}", "switch.yaml:1", "needs dataplane: bmv2"),
        ("name: s1", "format: 2", "switch.yaml:1", "format"),
    ],
)
def test_a_fault_names_its_file_and_line(tmp_path, old, new, place, complaint):
    with pytest.raises(InputError, match=f"/{place}: .*{complaint}"):
        load_switch(write(tmp_path, old, new))


def test_saved_state_suits_only_the_config_that_it_came_from(tmp_path):
    config, path = load_switch(write(tmp_path)).config, tmp_path / "state.json"
    video, talk = config.sessions
    tuned = video.tuned({"gain": {"s1": "0.01"}}, find_scheme("fpc"))
    memory = Memory([(video.sources[0], video.group, 1)], [(0, 2.5e6)], [1])
    controller = SimpleNamespace(sessions={"video": tuned, "talk": talk}, memory=lambda: memory)
    SavedState(path, config).save(controller)

    resumed, remembered = SavedState(path, load_switch(write(tmp_path)).config).resume()
    assert (resumed.sessions, remembered) == ([tuned, talk], memory)
    for old, new in (("eth2", "eth3"), ("9kB", "8kB"), ("id: 2", "id: 3")):
        edited = load_switch(write(tmp_path, old, new)).config
        assert SavedState(path, edited).resume() == (edited, None)
    for damaged in (path.read_text()[:-5], path.read_text().replace("fpc", "gone"), "[]"):
        path.write_text(damaged)
        assert SavedState(path, config).resume() == (config, None)
