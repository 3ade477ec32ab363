"""Routes, channels, trees and meters, as entries of the P4 program's tables."""

import math
from collections.abc import Hashable
from ipaddress import IPv4Network

from weircast.dataplane import encoding
from weircast.dataplane.base import Channel, Meter, Tree
from weircast.dataplane.bmv2.entries import Entries
from weircast.packets.limits import MAX_PORTS
from weircast.schemes.base import Exchange, Queueing

_METER_STEP = 1.04


def _route_match(prefix: IPv4Network) -> dict[str, Hashable]:
    destination = int(prefix.network_address), prefix.prefixlen
    return {"destination": destination} if prefix.prefixlen else {}


class Tables:
    def __init__(self, address: int, time_scale: float, entries: Entries) -> None:
        self._address = address
        self._scale = time_scale
        self._entries = entries
        self.trees: dict[tuple[int, int], Tree] = {}

    def police_igmp(self, port: int) -> None:
        self._entries.police("igmp_policer", port, *[encoding.IGMP_BYTES_PER_S] * 2)

    def set_route(self, prefix: IPv4Network, port: int) -> None:
        self._entries.put("routes", _route_match(prefix), "forward", port=port)

    def remove_route(self, prefix: IPv4Network) -> None:
        self._entries.remove("routes", _route_match(prefix))

    def remove_channel(self, channel: Channel) -> None:
        self._entries.remove("channels", {"source": channel.source, "session": channel.session})
        for source, group in [key for key, its in self.trees.items() if its.channel == channel.id]:
            del self.trees[source, group]
            self._entries.remove("trees", {"source": source, "group": group})

    def remove_meter(self, queue: int, port: int) -> None:
        self._entries.remove("meters", {"queue": queue, "port": port})

    def set_channel(self, channel: Channel) -> None:
        per_s = encoding.fcp_limit_per_s(channel.period_s * self._scale)
        self._entries.police("fcp_policer", channel.id, per_s, encoding.FCP_BURST)
        self._entries.put(
            "channels",
            {"source": channel.source, "session": channel.session},
            "set_channel",
            group=channel.group,
            switch_address=self._address,
            exchange=int(channel.exchange),
            packet_bytes=channel.packet_bytes,
            owns_queue=int(channel.owns_queue),
            timeout_rounds=channel.timeout_rounds,
            target=channel.target_bytes,
            period_us=channel.period_us,
            clock_rate=round(2**32 / self._scale),
        )

    def set_tree(self, tree: Tree, channel: Channel, priority: int) -> None:
        self.trees[tree.source, tree.group], upstream = tree, encoding.port_number(tree.upstream)
        answers = tree.ports and channel.exchange is not Exchange.NONE
        self._entries.put(
            "trees",
            {"source": tree.source, "group": tree.group},
            "set_watched_tree" if tree.is_watched else "set_tree",
            channel=channel.id,
            upstream=upstream,
            vector=encoding.to_vector(tree.ports),
            data_group=tree.ports,
            fcp_group=tree.ports | {upstream} if answers else frozenset(),
            queueing=int(channel.queueing),
            queue=channel.queue,
            shares_queue=int(not channel.owns_queue),
            priority=priority,
        )

    def set_meter(self, channel: Channel, port: int, meter: Meter, overflow_packets: int) -> None:
        queue, rate_bps = channel.queue, meter.rate_bps / self._scale
        if channel.queueing is Queueing.PACED:
            # The queue keeps the exact rate, so its meter need not be rewritten for every change.
            rate_bps = _METER_STEP ** math.ceil(math.log(rate_bps, _METER_STEP))
        self._entries.put(
            "meters",
            {"queue": queue, "port": port},
            "set_meter" if channel.queueing is Queueing.PACED else "set_thinning_meter",
            index=queue * MAX_PORTS + port,
            rate=encoding.bucket_rate(rate_bps / 8),
            burst=meter.burst_bytes << 24,
            layer_step=meter.layer_step_bytes << 24,
            packet_bytes=channel.packet_bytes if channel.queueing is Queueing.PACED else 0,
            overflow_packets=overflow_packets,
        )
