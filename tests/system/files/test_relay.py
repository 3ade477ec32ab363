"""The relay on the same Linux bridge as the files' tests."""

import sys

from tests.support import WEIRCAST
from tests.system.files.lan import finish, until_it_says

CONFIG = "sessions: [{name: tv, id: 1, scheme: branch, group: 239.1.0.1, sources: [10.0.0.1]}]"
UNTIL_JOINED = "until grep -q 010001EF /proc/net/igmp; do sleep 0.05; done"
ENCODER = """
import socket, sys, time
sock, began = socket.socket(type=socket.SOCK_DGRAM), time.monotonic()
for number in range(int(sys.argv[1])):
    time.sleep(max(0, began + number / 475 - time.monotonic()))
    sock.sendto(number.to_bytes(1316), ("127.0.0.1", 5000))
"""
PLAYER = """
import socket, sys
sock = socket.socket(type=socket.SOCK_DGRAM)
sock.setsockopt(socket.SOL_SOCKET, 33, 1 << 24)
sock.bind(("127.0.0.1", 6000))
sock.settimeout(20)
print(flush=True)
print([int.from_bytes(sock.recv(2000)) for _ in range(1000)] == list(range(1000)))
"""


def start_relays(lan, hosts, *options):
    (lan.folder / "host.yaml").write_text(CONFIG)
    common = "-c", "host.yaml", *options, "--relay"
    receivers = [lan.start(host, WEIRCAST, "receive", *common, 6000) for host in hosts]
    for host in hosts:
        lan.shell(host, UNTIL_JOINED)
    until_it_says(sender := lan.start("sender", WEIRCAST, "send", *common, 5000), "listening")
    return sender, receivers


def test_an_encrypted_stream_crosses_loss_whole_and_its_end_is_told(lan):
    (lan.folder / "key").write_text("0123456789abcdef")
    players = [lan.start(host, sys.executable, "-c", PLAYER) for host in "ab"]
    for host, player in zip("ab", players, strict=True):
        player.stdout.readline()
        lan.lose(host, 3)
    sender, receivers = start_relays(lan, "ab", "--key", "key")
    keyless = lan.start("c", WEIRCAST, "receive", "-c", "host.yaml", "--relay", 6000)
    lan.shell("c", UNTIL_JOINED)
    finish(lan.start("sender", sys.executable, "-c", ENCODER, 1000))
    assert [finish(player) for player in players] == ["True\n"] * 2
    until_it_says(keyless, "the stream is encrypted: give the source's --key")
    until_it_says(receivers[0], "the stream has stopped. Its source is still heard")
    for process, words in ((receivers[0], " repaired, 0 missing"), (sender, " repairs")):
        process.terminate()
        assert words in finish(process)


def test_a_receiver_that_a_snooping_bridge_forgets_joins_again(lan):
    snoop = "mcast_querier 1 mcast_query_response_interval 10 mcast_membership_interval 300"
    lan.shell("bridge", f"ip link set lan type bridge {snoop}")
    lan.drop("a", "input", "ip protocol igmp")
    _, (receiver,) = start_relays(lan, "a")
    lan.start("sender", sys.executable, "-c", ENCODER, 10**6)
    until_it_says(receiver, "the stream has stopped. Joining again")
    until_it_says(receiver, "the stream is back")
