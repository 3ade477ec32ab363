"""Coroutines that tests run inside an emulation."""

import asyncio
import json
import os
import signal
import socket
import time
from pathlib import Path

from weircast.client import Client
from weircast.dataplane.bmv2 import thrift_client as thrift
from weircast.packets import wire
from weircast.runtime.programs import run_program
from weircast_testbed.scenario.links import Hop


async def until(network, when):
    await asyncio.sleep(max(0, when - network.clock.now()) * network.time_scale)


async def compare_stamps(experiment, network, folder):
    """Each stamp beside the most data that any branch has yet to send, by packet sockets."""
    into, *branches = (network.fabric.interface(Hop("a", node)) for node in ("s", "r", "q"))
    taps = {}
    for interface in (into, *branches):
        taps[interface] = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3))
        taps[interface].bind((interface, 3))
        taps[interface].setsockopt(socket.SOL_SOCKET, 33, 50_000_000)
        taps[interface].setsockopt(socket.SOL_SOCKET, 35, 1)
    await until(network, experiment.layout.scenario.duration - 0.1)
    events = []
    for interface, tap in taps.items():
        tap.setblocking(False)
        while True:
            try:
                frame, stamps, *_ = tap.recvmsg(2048, 64)
            except BlockingIOError:
                break
            when = (
                int.from_bytes(stamps[0][2][:8], "little"),
                int.from_bytes(stamps[0][2][8:], "little"),
            )
            if frame[23] == 17:
                events.append((when, interface, wire.decode(frame[42:])))
    data_bytes, pairs, held_at_fcp = dict.fromkeys(taps, 0), [], {}
    for _, interface, packet in sorted(events, key=lambda event: event[0]):
        if isinstance(packet, wire.Data):
            data_bytes[interface] += packet.frame_bytes
        elif interface == into and packet.kind is wire.Kind.FCP:
            held_at_fcp[packet.round] = data_bytes[into] - min(map(data_bytes.get, branches))
        elif interface == into:
            pairs.append((packet.depth_bytes, held_at_fcp[packet.round]))
    (folder / "stamps.json").write_text(json.dumps(pairs))
    await asyncio.Event().wait()


async def note_priorities(experiment, network, folder):
    """Of the nodes' thread, and then of bmv2's, from the busiest down."""

    def priority(thread):
        return os.sched_getparam(thread).sched_priority, -os.getpriority(os.PRIO_PROCESS, thread)

    def processor_ns(task):
        return int((task / "schedstat").read_text().split()[0])

    await until(network, 0)
    names = Path(f"/proc/{child('simple_switch')}/task").glob("*/comm")
    tasks = [each.parent for each in names if "simple_switch" in each.read_text()]  # not gRPC's
    before = {task: processor_ns(task) for task in tasks}
    await until(network, 0.5)
    tasks.sort(key=lambda task: before[task] - processor_ns(task))
    threads = [0, *(int(task.name) for task in tasks)]
    (folder / "priorities.json").write_text(json.dumps([priority(each) for each in threads]))


async def compare_shared_queue(experiment, network, folder):
    """P4's account of the shared queue beside the qdisc's own, with the controller's audit off."""
    hop, client, pairs = Hop("a", "r"), thrift.ThriftClient(9090), []
    dataplane = network.switches["a"][1]
    dataplane._links._audit_timer.cancel()
    client.connect()
    rate_bps, port = experiment.links[hop].rate_bps, experiment.layout.topology.port_of[hop]
    burst_bytes = dataplane._links.shapers[port].burst_bytes
    for step in range(10, 40):
        await until(network, step / 10)
        before = dataplane.loads([port])[port].depth_bytes
        free_at, now_us = client.call(
            [thrift.read_register("link_free_at", port), thrift.read_clock_us()]
        )
        after = dataplane.loads([port])[port].depth_bytes  # TCP may have sent a burst meanwhile
        counted = max(0, (free_at / 2**16 - now_us) * rate_bps / 8e6 - burst_bytes)
        pairs.append((counted, min(before, after, key=lambda real: abs(real - counted))))
    (folder / "depths.json").write_text(json.dumps(pairs))
    await asyncio.Event().wait()


async def stall(experiment, network, folder):
    """Holds the nodes' thread for 32 ms in every 130, as a busy machine might."""
    while True:
        await asyncio.sleep(0.098)
        time.sleep(0.032)


async def stall_and_count(experiment, network, folder):
    with folder.with_name("tries").open("a") as tries:
        tries.write(".")
    await stall(experiment, network, folder)


async def stall_once(experiment, network, folder):
    if network.time_scale == 1:
        await until(network, 0.02)
        time.sleep(1)
    await asyncio.Event().wait()


async def stall_at_any_scale(experiment, network, folder):
    while True:
        await asyncio.sleep(0.1)
        time.sleep(0.06 * network.time_scale)


async def tune_and_stall(experiment, network, folder):
    def tune():
        with Client() as client:
            client.set("v", {"max_rate": "1Mbit"})

    await asyncio.to_thread(tune)
    await stall(experiment, network, folder)


def child(name):
    """The run has a PID namespace of its own, so this finds only its own process."""
    (pid,) = (p.parent.name for p in Path("/proc").glob("[0-9]*/comm") if name in p.read_text())
    return int(pid)


async def _kill(network, name, how=signal.SIGKILL):
    await until(network, 0.3)
    os.kill(child(name), how)
    await asyncio.Event().wait()


async def kill_delay_line(experiment, network, folder):
    await _kill(network, "delay_line")


async def stop_delay_line(experiment, network, folder):
    await _kill(network, "delay_line", signal.SIGSTOP)


async def stop_delay_line_at_the_end(experiment, network, folder):
    """In the closing sample, since a timer may not get its turn before a busy run ends."""
    read_hops = network.sampler.read

    def stop_and_read(hops):
        if network.clock.now() >= experiment.layout.scenario.duration:
            os.kill(child("delay_line"), signal.SIGSTOP)
            time.sleep(0.05)
        return read_hops(hops)

    network.sampler.read = stop_and_read
    await asyncio.Event().wait()


async def kill_bmv2(experiment, network, folder):
    await _kill(network, "simple_switch")


async def _pause(network, name, pause_s, *moments):
    def pause(pid):  # in a thread, since the nodes' own may wait for bmv2
        os.kill(pid, signal.SIGSTOP)
        time.sleep(pause_s)
        os.kill(pid, signal.SIGCONT)

    for moment in moments:
        await until(network, moment)
        await asyncio.to_thread(pause, child(name))
    await asyncio.Event().wait()


async def pause_bmv2_briefly(experiment, network, folder):
    await _pause(network, "simple_switch", 0.02, 4)


async def pause_delay_line_long(experiment, network, folder):
    await _pause(network, "delay_line", 0.1, 0.3)


async def pause_delay_line_briefly(experiment, network, folder):
    await _pause(network, "delay_line", 0.04, 0.3, 0.5, 0.7)


async def force_igmp_v2(experiment, network, folder):
    for namespace in network.fabric.namespaces.values():
        with namespace.entered():
            run_program("sysctl", "-qw", "net.ipv4.conf.all.force_igmp_version=2")
    await asyncio.Event().wait()
