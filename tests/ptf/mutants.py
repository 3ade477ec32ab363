"""Breaks each feature of a data plane on purpose, and checks that the PTF suite notices.

python -m tests.ptf.mutants TARGET [FEATURE ...]
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from weircast.runtime.folders import source_folder

TARGETS = "bmv2", "ebpf"

# For each feature: the cases that should fail, then for P4 and for eBPF a file and its change.
MUTANTS = {
    "replication": (
        "forwarding",
        ("trees", "std.mcast_grp = data_group;", "std.mcast_grp = fcp_group;"),
        ("ports", "send_copies(skb, vector & (vector - 1));", ""),
    ),
    "reverse path": (
        "forwarding",
        ("trees", "std.ingress_port != hdr.tree.upstream", "false"),
        ("trees", "packet->port != tree->upstream", "0"),
    ),
    "unicast": (
        "forwarding",
        ("unicast", "std.egress_spec == std.ingress_port", "false"),
        ("unicast", "{32, packet->tree.group}", "{24, packet->tree.group}"),
    ),
    "bridging": (
        "bridge",
        ("bridge", "std.mcast_grp = 0;", ""),
        ("bridge", "skb->priority = class_by_dscp(skb);", "skb->priority = CLASS_CONTROL;"),
    ),
    "blocking": (
        "bridge",
        ("bridge", "if (blocked_ports.apply().hit)", "if (blocked_ports.apply().hit && false)"),
        ("weircast.c", "port->bridging == BRIDGING_BLOCKED", "0"),
    ),
    "snooping": (
        "groups",
        ("groups", "hdr.ipv4.destination[31:8] != 0xE00000", "true"),
        ("groups", " || bpf_ntohl(address) >> 8 == 0xE00000", ""),
    ),
    "group meters": (
        "groups",
        ("groups", "hdr.egress.level < hdr.egress.cost", "false"),
        ("groups", "group->metered >> port & 1", "0"),
    ),
    "expedited": (
        "ahead",
        ("parser", "MARKED_EF(ETHERTYPE_IPV6, 6): expedited;", ""),
        ("ahead", "bpf_ntohs(first_word) >> 6", "bpf_ntohs(first_word) >> 2"),
    ),
    "waiting stays owed": (
        "ahead",
        ("ahead", "+ bytes * link_byte_time", ""),
        ("trees", "layer, depth_at(index), now", "layer, 0, now"),
    ),
    "sightings": (
        "bridge",
        ("trees", " || meta.traffic == Traffic.FCP", ""),
        ("weircast.c", " && packet.traffic != TRAFFIC_BCP", ""),
    ),
    "stamps": (
        "queues",
        ("stamps", "(meta.serial - hdr.round.queue.offered) * hdr.channel.owns_queue", "0"),
        ("rounds", "greater(deepest, depth)", "lesser(deepest, depth)"),
    ),
    "worst beta": (
        "rounds",
        ("worst", "mine > theirs ||", "mine < theirs ||"),
        ("rounds", "mine > theirs ||", "report->depth > other->depth ||"),
    ),
    "stale BCPs": (
        "rounds",
        ("reports", "age >= hdr.round.latest - last_round", "age > hdr.round.latest - last_round"),
        ("reports", "age >= latest->round", "age > latest->round"),
    ),
    "forged BCPs": (
        "rounds",
        ("weircast.p4", "& 1 == 0)", "& 1 == 2)"),
        ("trees", "? 0 : DROP_BCP_OFF_TREE", "? 0 : 0"),
    ),
    "dead child": (
        "rounds",
        ("worst", "= hdr.tree.vector & ~hdr.round.received;", "= 0;"),
        ("rounds", "= tree->vector & ~rounds->received;", "= 0;"),
    ),
    "summing": (
        "rounds",
        ("stamps", "hdr.stamp.target + (bit<64>)report", "(bit<64>)report"),
        ("rounds", "stamp->target += ", "stamp->target = "),
    ),
    "stamped counts": (
        "paths",
        ("meter", "hdr.egress.sent + std.packet_length", "hdr.egress.sent + 1"),
        (
            "paths",
            "sent_bytes_at(AT_PORT(tree->queue, port))",
            "sent_bytes_at(AT_PORT(tree->queue, 1))",
        ),
    ),
    "arrivals": (
        "paths",
        ("paths", "hdr.tree.shares_queue == 1", "false"),
        ("paths", "if (tree->shares_queue)", "if (0)"),
    ),
    "slowest child": (
        "paths",
        ("reports", "hdr.round.pace >= hdr.child.pace", "hdr.round.pace < hdr.child.pace"),
        ("reports", "report->pace >= last->pace", "report->pace < last->pace"),
    ),
    "floods": (
        "rounds",
        ("rounds", "hdr.checks.colour != V1MODEL_METER_COLOR_GREEN", "false"),
        ("rounds", "FCP_POLICER(id), 1, 0", "FCP_POLICER(id), 0, 0"),
    ),
    "control first": (
        "queues",
        ("rounds", "std.priority = UNSHAPED_QUEUE;", ""),
        ("rounds", "skb->priority = CLASS_CONTROL;", "skb->priority = CLASS_SHARED;"),
    ),
    "meters": (
        "meters",
        ("meter", "packet_length << 24", "packet_length << 23"),
        ("meter", "debt + (bytes << 24) : debt", "debt + (bytes << 23) : debt"),
    ),
    "thinning": (
        "meters",
        ("parser", "meta.layer = hdr.tree.start[7:0];", ""),
        ("validate", "bpf_ntohl(message->depth) >> 24", "0"),
    ),
    "drop-tail": (
        "queues",
        ("queues", "> hdr.egress.limit)", "> hdr.egress.limit << 1)"),
        (
            "shaper.py",
            "self._add_fifo(class_id, limit_bytes)",
            "self._add_fifo(class_id, 2 * limit_bytes)",
        ),
    ),
    "RED": (
        "red",
        ("red", "(bit<64>)hdr.red.gentle_slope", "(bit<64>)0"),
        ("red", "* red->gentle_slope", "* 0"),
    ),
    "ECN": (
        "red",
        ("red", "hdr.ipv4.tos & ECN_CONGESTED != 0", "true"),
        ("red", "!(first_word & bpf_htons(ECN_CONGESTED))", "0"),
    ),
    "IGMP": (
        "membership",
        ("controller", "pack_igmp_event((bit<8>)std.ingress_port)", "pack_igmp_event(1)"),
        ("controller", "event->port = packet->port;", "event->port = 1;"),
    ),
    "TTL": (
        "headers",
        ("validate", "hdr.ipv4.ttl <= 1", "hdr.ipv4.ttl < 1"),
        ("validate", "ipv4->ttl <= 1", "ipv4->ttl < 1"),
    ),
    "checksums": (
        "headers",
        ("checksums", "if (hdr.checks.sum != 0xFFFF)", "if (true)"),
        ("checksums", "sum == 0xFFFF ? sum : ~sum", "~sum"),
    ),
    "options": (
        "headers",
        ("checksums", ", hdr.ipv4_options.bytes}", "}"),
        ("validate", "ipv4_checksum(ipv4, options_sum)", "ipv4_checksum(ipv4, 0)"),
    ),
    "fragments": (
        "headers",
        ("validate", "hdr.ipv4.fragment & MORE_FRAGMENTS != 0", "false"),
        ("validate", "packet->ipv4.fragment & bpf_htons(MORE_FRAGMENTS)", "0"),
    ),
    "truncation": (
        "headers",
        ("validate", "+ 14 > std.packet_length", "+ 13 > std.packet_length"),
        ("validate", "ETHERNET_BYTES + length > skb->len", "length > skb->len"),
    ),
    "versions": (
        "headers",
        ("parser", "(16w0xFFFF, 8w0xFF, 8w0xFF)", "(16w0xFFFF, 8w0, 8w0xFF)"),
        ("validate", "message->version != VERSION", "0"),
    ),
}

# The suite has seven ports, and p4c is several times quicker without the others.
FEWER_PORTS = "stamps", " FOR_EIGHT(8, step) FOR_EIGHT(16, step) FOR_EIGHT(24, step)", ""


def changes_for(target, feature):
    """The folder that a mutant changes, and its changes."""
    _, for_p4, for_ebpf = MUTANTS[feature]
    if target == "bmv2":
        return "p4src", [for_p4, FEWER_PORTS]
    by_qdisc = for_ebpf[0].endswith(".py")
    return "controlplane" if by_qdisc else "ebpf", [for_ebpf]


def find_source(sources, stem):
    return next(sources.rglob(stem if "." in stem else f"{stem}.[hp]*"), None)


def applies(sources, stem, before):
    path = find_source(sources, stem)
    return path is not None and path.read_text().count(before) == 1


def unapplied():
    """The features with a string that its source no longer has exactly once. Compiles nothing."""
    return [
        feature
        for feature in MUTANTS
        if not all(
            applies(source_folder(name), stem, before)
            for name, changes in (changes_for(target, feature) for target in TARGETS)
            for stem, before, _ in changes
        )
    ]


def rewrite(sources, stem, before, after):
    assert applies(sources, stem, before), f"{stem} no longer has {before!r} just once"
    path = find_source(sources, stem)
    path.write_text(path.read_text().replace(before, after))


def failing_case(target, feature):
    cases = MUTANTS[feature][0]
    name, changes = changes_for(target, feature)
    with tempfile.TemporaryDirectory() as scratch:
        sources = shutil.copytree(source_folder(name), Path(scratch, name))
        if name == "controlplane":
            Path(scratch, "ebpf").symlink_to(source_folder("ebpf"))
        for change in changes:
            rewrite(sources, *change)
        command = [sys.executable, "-m", "tests.ptf.run", target, "--failfast", cases]
        environment = os.environ | {"WEIRCAST_SOURCES": scratch, "PYTHONPATH": str(sources)}
        done = subprocess.run(command, capture_output=True, text=True, env=environment)
    output = done.stdout + done.stderr
    assert "in setUp" not in output, f"the mutant did not load:\n{output}"
    failure = re.search(r"^(?:FAIL|ERROR): (\S+)", output, re.MULTILINE)
    return failure and failure[1]


def main(target="", *features):
    if target not in TARGETS:
        return "give a target: make mutants TARGET=bmv2, or TARGET=ebpf"
    survivors = []
    for feature in features or MUTANTS:
        case = failing_case(target, feature)
        print(f"{feature:<16}{case or 'NOT NOTICED'}", flush=True)
        survivors += [] if case else [feature]
    return f"no test noticed: {', '.join(survivors)}" if survivors else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
