"""Many receivers' reports from one process: they join the LAN's sender, and then all finish."""

import asyncio
import sys
from random import Random
from types import SimpleNamespace

from weircast.files.discovery import BeaconListener
from weircast.files.formats import State
from weircast.files.receiving.protocol import FileReceiver, Wishes
from weircast.files.receiving.sink import FileSink
from weircast.packets.encryption import Cipher
from weircast.runtime import realtime
from weircast.runtime.sockets import number_of, udp_socket, waiting_datagrams


async def main(count):
    clock, sock, sinks = realtime.RealClock(), udp_socket(), []
    no_disk = SimpleNamespace(recover=None, run=lambda *job: None)
    for number in range(count):
        wishes = Wishes(number.to_bytes(8), f"host{number}")
        receiver = FileReceiver(wishes, no_disk, no_disk, Cipher(), Random(number), len)
        sinks.append(FileSink(receiver, clock, lambda to, data: sock.sendto(data, to), bool))

    def hear_beacon(announced, payload):
        for sink in sinks:
            sink.hear(announced.source, payload)

    def hear_receipts():
        for datagram, (host, _) in waiting_datagrams(sock):
            if sink := by_attempt.get(datagram[9:]):
                sink.hear(number_of(host), datagram)

    by_attempt = {sink.receiver._attempt: sink for sink in sinks}
    sock.setblocking(False)
    asyncio.get_running_loop().add_reader(sock, hear_receipts)
    BeaconListener(None, hear_beacon).follow_links()
    while not sinks[0].receiver.download:
        await asyncio.sleep(0.05)
    await asyncio.sleep(2.4)
    for sink in sinks:
        sink.receiver.download.state = State.STORED
    while not all(sink.receiver.is_over for sink in sinks):
        await asyncio.sleep(0.05)


if __name__ == "__main__":
    realtime.run(main(int(sys.argv[1])))
