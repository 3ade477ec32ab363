"""The same multicast packets on the same network, in ns-2 and in Weircast's simulator."""

import json
import sys
import tempfile
from pathlib import Path

from weircast.errors import WeircastError
from weircast_testbed.bench.processes import cost_of

DURATION_S = 120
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


def scenario(duration_s: int) -> str:
    links = (
        f"{{from: {a}, to: {b}, rate: {_LINK_MBPS}Mbit, delay: {ms}ms}}" for a, b, ms in _LINKS
    )
    return (
        f"duration: {duration_s}s\nmeasure_from: 0s\nswitches: {_SWITCHES}\n"
        f"links: [{', '.join(links)}]\nsessions:\n"
        f"  - {{name: v, scheme: branch, sources: [src], receivers: {_RECEIVERS},\n"
        f"     params: {{max_rate: {_STREAM_MBPS}Mbit, packet_size: {_PACKET_BYTES}B}}}}\n"
    )


def _script(duration_s: int) -> str:
    """Centralized multicast and no tracing, which is the least that ns-2 can do."""
    lines = ["set ns [new Simulator -multicast on]"]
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
    return "\n".join([*lines, end, f"$ns at {duration_s} finish", "$ns run\n"])


def ours_and_ns2_s(duration_s: int = DURATION_S) -> tuple[float, float]:
    """Each whole program's processor time. Ours includes its control rounds and its report."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "stream.yaml").write_text(scenario(duration_s))
        (folder / "stream.tcl").write_text(_script(duration_s))
        run = "run", "stream.yaml", "--target", "sim", "--out", "out"
        ours = cost_of([sys.executable, "-m", "weircast", *run], folder)
        theirs = cost_of(["ns", "stream.tcl"], folder)
        summary = json.loads((folder / "out/summary.json").read_text())
    packets = sum(each["packets"] for each in summary["sessions"]["v"]["receivers"].values())
    if abs(packets / int(theirs.printed.split()[-1]) - 1) > 0.02:
        raise WeircastError(
            f"{packets:,} packets arrived, and in ns-2 {theirs.printed.split()[-1]}"
        )
    return ours.processor_s, theirs.processor_s
