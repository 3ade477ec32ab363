// Multicast that is no session's goes, unchanged, to the ports that joined its group. It is counted
// at each of them, and metered at those that the controller finds congested.
// Needs limits.p4, headers.p4, drops.p4, bridge.p4 and meter.p4.

#define GROUP_PORTS (MAX_SNOOPED * MAX_PORTS)

counter(GROUP_PORTS, CounterType.bytes) group_offered;
counter(GROUP_PORTS, CounterType.packets) group_refused;
// The source and the group of the latest packet.
register<bit<64>>(GROUP_PORTS) group_latest;
// A bucket's level, as in meter.p4, and when it had that.
register<bit<112>>(GROUP_PORTS) group_buckets;

control FindGroup(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    @name(".set_group")
    action set_group(bit<32> slot, bit<32> vector, bit<16> data_group) {
        meta.traffic = Traffic.SNOOPED;
        meta.channel = slot;
        hdr.tree.vector = vector & ~(32w1 << (bit<8>)std.ingress_port);
        std.mcast_grp = data_group;
        std.priority = UNSHAPED_QUEUE;
    }

    // 224.0.0.0/4 stands for every group that has no entry.
    @name(".groups")
    table groups {
        key = { hdr.ipv4.destination: lpm @name("group"); }
        actions = { set_group; }
        size = MAX_SNOOPED;
    }

    apply {
        // Link-local groups are never snooped, and nor is a frame that a bridge would not flood.
        if (hdr.ipv4.isValid() && hdr.ethernet.destination[40:40] == 1 && !HAS_NO_SENDER
            && hdr.ipv4.destination[31:8] != 0xE00000) {
            if (groups.apply().hit) {
                if (hdr.tree.vector == 0) REFUSE(Drop.NO_BRANCH)
                exit;
            }
        }
    }
}

control MeterGroup(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    @name(".set_group_meter")
    action set_group_meter(bit<96> rate, bit<96> burst) {
        bit<112> bucket;
        group_buckets.read(bucket, hdr.egress.index);
        hdr.egress.level = REFILLED((bit<96>)bucket[111:48], bucket[47:0]);
        hdr.egress.cost = (bit<96>)std.packet_length << 24;
    }

    @name(".group_meters")
    table group_meters {
        key = {
            meta.channel: exact @name("slot");
            std.egress_port: exact @name("port");
        }
        actions = { set_group_meter; }
        size = GROUP_PORTS;
    }

    apply {
        if (std.egress_port == std.ingress_port) {
            mark_to_drop(std);
            exit;
        }
        hdr.egress.setValid();
        hdr.egress.index = AT_PORT(meta.channel, std.egress_port);
        group_offered.count(hdr.egress.index);
        group_latest.write(hdr.egress.index, hdr.ipv4.source ++ hdr.ipv4.destination);
        if (group_meters.apply().hit) {
            if (hdr.egress.level < hdr.egress.cost) {
                group_refused.count(hdr.egress.index);
                DISCARD(Drop.METER)
            }
            group_buckets.write(hdr.egress.index, (bit<64>)(hdr.egress.level - hdr.egress.cost)
                                                  ++ (std.egress_global_timestamp + LONG_AGO_US));
        }
    }
}
