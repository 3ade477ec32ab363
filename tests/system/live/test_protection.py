"""A bridging switch that is safe with no warning read, and tames multicast that is not its own."""

import json
import os
import signal
import sys
from contextlib import closing

import pytest

from tests.support import WEIRCAST, require, weircast
from tests.system.live.machines import Machines
from tests.system.processes import wait_until

SWITCH = """
name: {name}
address: 10.0.0.{number}
sessions: []
bridge: true
dataplane: {dataplane}
ports:
"""
ADVERTISE = """
import socket, struct
sock = socket.socket(socket.AF_INET6, socket.SOCK_RAW, socket.IPPROTO_ICMPV6)
sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, 255)
prefix = struct.pack("!4B3I", 3, 4, 64, 0xC0, 900, 900, 0) + bytes([0xFD, 7]) + bytes(14)
everyone = "ff02::1", 0, 0, socket.if_nametoindex("eth0")
sock.sendto(struct.pack("!4B2BH8x", 134, 0, 0, 0, 64, 0, 900) + prefix, everyone)
"""
FLOOD = """
import socket, time
sock, began = socket.socket(type=socket.SOCK_DGRAM), time.monotonic()
sock.setsockopt(0, socket.IP_MULTICAST_IF, socket.inet_aton("10.0.0.4"))
for number in range(10**9):
    time.sleep(max(0, began + number / 500 - time.monotonic()))
    sock.sendto(bytes(1458), ("239.9.9.9", 5004))
"""
CONNECT = "import socket, sys; print(socket.socket().connect_ex((sys.argv[1], int(sys.argv[2]))))"


def write_switch(path, dataplane, interfaces, name="s1", number=254):
    ports = "".join(f"  - {{interface: {each}, rate: 2Mbit}}\n" for each in interfaces.split())
    path.write_text(SWITCH.format(name=name, number=number, dataplane=dataplane) + ports)


@pytest.fixture
def machines(dataplane, tmp_path, runtime):
    with closing(Machines(tmp_path, runtime, dataplane)) as machines:
        machines.build()
        yield machines


def test_a_flood_reaches_only_its_members_and_leaves_tcp_its_share(machines, dataplane):
    write_switch(machines.folder / "switch.yaml", dataplane, "eth1 eth2 eth3 eth4")
    api = f"unix:{machines.runtime}/switch"
    options = "-c", "switch.yaml", "--api", api, "--metrics", "127.0.0.1:9100"
    machines.start("switch", WEIRCAST, "switch", *options)
    machines.start("slow", "iperf3", "-s")
    machines.client("switch").close()
    machines.shell("slow", "ip address add 239.9.9.9/32 dev eth0 autojoin")
    before = machines.received_bytes("fast")
    machines.start("noisy", sys.executable, "-c", FLOOD)
    machines.wait_until_it_says("switch", "on eth2, 239.9.9.9 from 10.0.0.4 sends")
    tcp = json.loads(machines.shell("source", "iperf3 -c 10.0.0.2 -C cubic -t 3 -J"))
    assert tcp["end"]["sum_received"]["bits_per_second"] > 0.25 * 2e6
    machines.wait_until_it_says("switch", "is cut off for 10 s")
    view = weircast("watch", "--once", "--api", api, env=os.environ | {"COLUMNS": "200"}).stdout
    assert any("239.9.9.9 from 10.0.0.4" in row and "cut off" in row for row in view.splitlines())
    metrics = machines.shell("switch", "busybox wget -Y off -qO- http://127.0.0.1:9100/metrics")
    labels = 'group="239.9.9.9",node="s1",port="eth2",role="switch",source="10.0.0.4"'
    assert f"weircast_group_cut_off{{{labels}}} 1.0" in metrics
    assert machines.received_bytes("fast") - before < 15_000, "ten of the flood's packets"


def test_a_loop_is_blocked_and_its_spare_link_takes_over(machines, dataplane):
    cable = "ip link add a{0} type veth peer name b{0}; ip link set a{0} up; ip link set b{0} up"
    machines.shell("switch", cable.format(1))
    write_switch(machines.folder / "low.yaml", "ebpf", "eth1 a1 a2", "s1", 253)
    write_switch(machines.folder / "switch.yaml", dataplane, "eth2 b1 b2", "s2", 254)
    machines.start("switch", WEIRCAST, "switch", "-c", "low.yaml")
    high = machines.node("switch", "switch")
    said = machines.wait_until_it_says("switch", "s2: forwarding on eth2, b1 ")
    assert "waits for b2 to appear" in said
    machines.wait_until_it_says("switch", "s1: forwarding")
    ping = "busybox ping -c 1 -W 5 10.0.0.2"
    machines.shell("source", ping)

    machines.shell("switch", cable.format(2))
    machines.wait_until_it_says("switch", "s2: warning: there is a loop between b1 and b2, so b2")
    assert machines.readings("switch")["blocked", "b2"] == 1
    high.kill()
    high.wait()
    machines.node("switch", "switch")
    machines.client("switch").close()
    machines.shell("source", f"ip neigh flush all; {ping}")
    assert machines.rate_bps("slow", 0.5) < 50e3

    machines.shell("switch", "ip link set a1 down")
    machines.wait_until_it_says("switch", "s2: b2 is open again")
    machines.shell("source", ping)


def test_a_switch_runs_its_own_bmv2_out_of_reach(tmp_path, runtime):
    require("bmv2")
    with closing(Machines(tmp_path, runtime, "bmv2")) as machines:
        machines.build()
        write_switch(tmp_path / "switch.yaml", "bmv2", "eth1 eth2 eth3")
        machines.shell("switch", "ip address add 10.0.0.9/24 dev eth4")
        machines.shell("source", "ip address add fe80::1/64 dev eth0 nodad")
        as_found = machines.switch_interfaces("eth1 eth2 eth3")
        controller = machines.node("switch", "switch")
        machines.client("switch").close()

        def check_it_works_and_is_confined():
            machines.shell("source", "until busybox ping -c 1 -W 1 10.0.0.2; do :; done")
            (listener,) = machines.shell("switch", "ss -Hltn").splitlines()
            port = listener.split()[3].rpartition(":")[2]
            assert "%lo" in listener
            connect = f"{sys.executable} -Sc '{CONNECT}'"
            assert machines.shell("noisy", f"{connect} 10.0.0.9 {port}").strip() != "0"
            assert not machines.shell("switch", f"timeout 0.5 {connect} 127.0.0.1 {port} || :")
            (pid,) = machines.running("switch", "simple_switch_g")
            return pid

        first = check_it_works_and_is_confined()
        machines.shell("source", f"{sys.executable} -Sc '{ADVERTISE}'")
        wait_until(lambda: "fd07:" in machines.shell("slow", "ip -6 address"), 5)
        assert "fd07:" not in machines.shell("switch", "ip -6 address; ip -6 route")
        os.kill(first, signal.SIGKILL)
        machines.wait_until_it_says("switch", "and is started again")
        second = check_it_works_and_is_confined()
        controller.kill()
        controller.wait()
        controller = machines.node("switch", "switch")
        machines.client("switch").close()
        assert check_it_works_and_is_confined() == second != first

        controller.terminate()
        assert controller.wait(timeout=30) == 0
        assert not machines.running("switch", "simple_switch_g") and not list(runtime.glob("bmv2*"))
        assert machines.switch_interfaces("eth1 eth2 eth3") == as_found
