"""Finds out whether a running bmv2 shapes the queue that it is told to, and reports its depth.

Builds that do neither start normally, and no version number tells them apart. See probe.p4.
"""

import asyncio
import time

import finsy

from weircast.dataplane.bmv2 import thrift_client as thrift
from weircast.dataplane.bmv2.process import REMEDY
from weircast.errors import UnavailableError

_PORT = 254
_QUEUES = range(8)
_CLOSED, _BUSY, _LONE = 1, 2, 3
"""The priorities of a queue with no room, one that gets a burst, and one that gets one packet."""
_BURST = 8
_PACKETS_PER_S = 100
_TIMEOUT_S = 5


async def check_queues(switch: finsy.Switch, client: thrift.ThriftClient) -> None:
    """Raises UnavailableError for an unfit bmv2, and ConnectionError if that cannot be told."""
    calls: list[thrift.Call] = []
    for queue in _QUEUES:
        calls += (
            thrift.set_queue_depth(_PORT, queue, 0 if queue == _CLOSED else 2 * _BURST),
            thrift.set_queue_rate(_PORT, queue, _PACKETS_PER_S),
            thrift.write_register("probes_passed", queue, 0),
            thrift.write_register("probe_depth", queue, 0),
        )
    if client.call(calls) is None:
        raise ConnectionError("Thrift did not take the queue settings; has it --priority-queues 8?")
    queues = [_CLOSED, *[_BUSY] * _BURST, _LONE]
    await switch.write([finsy.P4PacketOut(bytes(60), port=_PORT, queue=each) for each in queues])
    passed, depths = await _outcome(client)
    faults = []
    if passed[_CLOSED]:
        faults.append("shapes a different queue from the one that it is told to")
    if depths[_LONE] or not depths[_BUSY]:
        faults.append("does not report each queue's own depth")
    if faults:
        raise UnavailableError(f"this bmv2 {', and '.join(faults)}: {REMEDY}")


async def _outcome(client: thrift.ThriftClient) -> tuple[list[int], list[int]]:
    reads = [thrift.read_whole_register(name) for name in ("probes_passed", "probe_depth")]
    deadline = time.monotonic() + _TIMEOUT_S
    while time.monotonic() < deadline and (answers := client.call(reads)):
        passed, depths = answers
        if passed[_BUSY] >= _BURST and passed[_LONE]:
            return passed, depths
        await asyncio.sleep(1 / _PACKETS_PER_S)
    raise ConnectionError("the packets that test its queues did not come through")
