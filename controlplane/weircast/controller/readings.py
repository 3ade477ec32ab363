"""What a controller tells of its sessions and ports."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from weircast.controller.plans import Plan
from weircast.controller.queues import SessionQueue
from weircast.controller.shares import PortShares
from weircast.dataplane.base import DataPlane, Port
from weircast.node import LIMIT, Reading
from weircast.schemes.base import Queueing


def of_queues(
    queues: Iterable[SessionQueue], ports: Mapping[int, Port], shares: Mapping[int, PortShares]
) -> Iterator[Reading]:
    totals: dict[tuple[str, str, str], float] = defaultdict(float)
    limits: dict[tuple[str, str], str] = {}
    for queue in queues:
        name = queue.session.name
        if queue.hop and queue.rates_bps:
            totals[name, "target_bytes", ""] += queue.target_bytes
            totals[name, "allowed_bps", ""] += queue.hop.rate_bps
        for port, rate_bps in queue.rates_bps.items():
            if port not in ports:
                continue
            interface, load = ports[port].interface, shares[port].load
            totals[name, "meter_bps", interface] += rate_bps
            if (learned_bps := queue.learned_bps(port)) < math.inf:
                totals[name, "learned_bps", interface] += learned_bps
            limits[name, interface] = limits.get((name, interface)) or queue.limit(port)
            if load and queue.id in load.queues:
                totals[name, "queue_bytes", interface] += load.queues[queue.id].depth_bytes
    for (session, metric, interface), value in totals.items():
        yield Reading(session, metric, value, interface)
    for (session, interface), text in limits.items():
        yield Reading(session, LIMIT, text, interface)


def of_dataplane(
    dataplane: DataPlane, ports: Mapping[int, Port], plans: Iterable[Plan]
) -> Iterator[Reading]:
    for number, load in dataplane.loads(ports).items():
        port = ports[number]
        yield Reading("", "sent_bytes_total", load.sent_bytes, port.interface)
        yield Reading("", "queue_bytes", load.depth_bytes, port.interface)
    for (number, reason), count in dataplane.drops().items():
        yield Reading("", f"dropped_{reason.name.lower()}_total", count, ports[number].interface)
    for plan in (each for each in plans if each.session.scheme.queueing is Queueing.METERED):
        for number in sorted({port for queue in plan.queues for port in queue.ports}):
            thinned = plan.thinned(dataplane, number)
            yield Reading(plan.session.name, "thinned_total", thinned, ports[number].interface)
