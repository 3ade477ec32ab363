"""A plain switch in an emulation: the Linux bridge, snooping on IGMP."""

from collections.abc import Sequence

from weircast.errors import UnavailableError, WeircastError
from weircast.packets import igmp
from weircast.runtime.clock import Clock
from weircast.runtime.programs import run_program
from weircast_testbed.emulation.rig import raw_socket
from weircast_testbed.plain import HOLD_S, QUERY_INTERVAL_S, Wiring

_FOR_EVER_CS = 2**30
_SOONEST_RESPONSE_S = 0.1
_MOST_GROUPS = 2**16


class Bridge:
    def __init__(
        self, name: str, interfaces: Sequence[str], wiring: Wiring, time_scale: float
    ) -> None:
        self._query = wiring.query
        self._host_ports = [raw_socket(interfaces[p], listening=False) for p in wiring.host_ports]
        hold_cs = round(100 * HOLD_S * time_scale)
        script = [
            f"link add {name} type bridge mcast_snooping 1 mcast_igmp_version 3 mcast_router 0"
            f" mcast_hash_max {_MOST_GROUPS} mcast_membership_interval {hold_cs}"
            f" mcast_last_member_interval {hold_cs} mcast_querier_interval {_FOR_EVER_CS}"
        ]
        for port in wiring.open_ports:
            # With fast leave it tracks each host. A router's port would get every group.
            script += [
                f"link set {interfaces[port]} master {name}",
                f"link set {interfaces[port]} type bridge_slave learning off fastleave on"
                " mcast_router 0",
            ]
        addresses = [
            f"fdb add {igmp.mac_of(address).hex(':')} dev {interfaces[port]} master static"
            for address, port in wiring.routes.items()
        ]
        try:
            run_program("ip", "-batch", "-", script=[*script, f"link set {name} up"])
            run_program("bridge", "-batch", "-", script=addresses)
        except WeircastError as error:
            problem = "plain switches need a kernel with bridges that snoop on IGMP"
            raise UnavailableError(f"{problem}; use --target sim ({error})") from None
        # A bridge floods every group until it has heard a query, and the time to answer is over.
        with raw_socket(name, listening=False) as device:
            device.send(igmp.encode_query(igmp.Query(0, _SOONEST_RESPONSE_S, sender=1)))

    def keep_querying(self, clock: Clock) -> None:
        for port in self._host_ports:
            port.send(self._query)
        clock.call_at(clock.now() + QUERY_INTERVAL_S, lambda: self.keep_querying(clock))
