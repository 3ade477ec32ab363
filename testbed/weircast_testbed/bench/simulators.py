"""The same multicast packets on the same network, in ns-2 and in Weircast's simulator."""

import json
import tempfile
from pathlib import Path

from weircast.errors import WeircastError
from weircast_testbed.bench.processes import WEIRCAST, cost_of

_DURATION_S = 30
_PARENTS = 0, 1, 2, 3, 0, 5, 6, 7, 2, 6
"""Of switches 1 to 10. Each has a receiver, and switch 0 has the source."""
_LINK_MBPS, _STREAM_MBPS, _PACKET_BYTES = 100, 10, 1500
_LINKS = [
    ("src", "s0", 1),
    *((f"s{parent}", f"s{n}", 3 + n) for n, parent in enumerate(_PARENTS, 1)),
    *((f"s{n}", f"r{n}", 1) for n in range(1, len(_PARENTS) + 1)),
]
"""With each one's delay in ms."""
_NODES = list(dict.fromkeys(node for link in _LINKS for node in link[:2]))
_RECEIVERS = [node for node in _NODES if node[0] == "r"]
_SWITCHES = [node for node in _NODES if node[1].isdigit() and node[0] == "s"]


def _scenario() -> str:
    links = (
        f"{{from: {a}, to: {b}, rate: {_LINK_MBPS}Mbit, delay: {ms}ms}}" for a, b, ms in _LINKS
    )
    return (
        f"duration: {_DURATION_S}s\nmeasure_from: 0s\nswitches: {_SWITCHES}\n"
        f"links: [{', '.join(links)}]\nsessions:\n"
        f"  - {{name: v, scheme: branch, sources: [src], receivers: {_RECEIVERS},\n"
        f"     params: {{max_rate: {_STREAM_MBPS}Mbit, packet_size: {_PACKET_BYTES}B}}}}\n"
    )


def _script(*, traces: bool) -> str:
    """Without its trace of every packet, ns-2 records nothing but a count at each receiver."""
    lines = ["set ns [new Simulator -multicast on]"]
    lines += ["$ns trace-all [open stream.tr w]"] * traces
    lines += (f"set {node} [$ns node]" for node in _NODES)
    lines += (f"$ns duplex-link ${a} ${b} {_LINK_MBPS}Mb {ms}ms DropTail" for a, b, ms in _LINKS)
    lines += [
        "set tree [$ns mrtproto CtrMcast]; set group [Node allocaddr]",
        "set udp [new Agent/UDP]; $ns attach-agent $src $udp",
        f"$udp set dst_addr_ $group; $udp set dst_port_ 0; $udp set packetSize_ {_PACKET_BYTES}",
        "set stream [new Application/Traffic/CBR]; $stream attach-agent $udp",
        f"$stream set packetSize_ {_PACKET_BYTES}; $stream set rate_ {_STREAM_MBPS}Mb",
        '$tree set_c_rp $s0; $ns at 0.002 "$tree switch-treetype $group; $stream start"',
    ]
    for node in _RECEIVERS:
        lines.append(f"set at_{node} [new Agent/LossMonitor]; $ns attach-agent ${node} $at_{node}")
        lines.append(f'$ns at 0.001 "${node} join-group $at_{node} $group"')
    total = " + ".join(f"[$at_{node} set npkts_]" for node in _RECEIVERS)
    end = f"proc finish {{}} {{ uplevel #0 {{ puts [expr {total}] }}; exit 0 }}"
    return "\n".join([*lines, end, f"$ns at {_DURATION_S} finish", "$ns run\n"])


def processor_times_s() -> dict[str, float]:
    """Each whole program's. Ours includes its control rounds, its series and its report."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "stream.yaml").write_text(_scenario())
        ours = cost_of([*WEIRCAST, "run", "stream.yaml", "--target", "sim", "--out", "out"], folder)
        summary = json.loads((folder / "out/summary.json").read_text())
        receivers = summary["sessions"]["v"]["receivers"].values()
        packets = sum(each["data_rate_bps"] for each in receivers) * _DURATION_S / 8 / _PACKET_BYTES
        times_s = {"ours": ours.processor_s}
        for key, traces in (("ns2", False), ("tracing_ns2", True)):
            (folder / "stream.tcl").write_text(_script(traces=traces))
            theirs = cost_of(["ns", "stream.tcl"], folder)
            if abs(packets / (counted := int(theirs.printed.split()[-1])) - 1) > 0.02:
                raise WeircastError(f"{packets:,.0f} packets arrived, and in ns-2 {counted:,}")
            times_s[key] = theirs.processor_s
    return times_s
