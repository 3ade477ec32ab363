// How deep the queues are.
//
// A paced session waits in one of bmv2's own queues, whose depth egress sees as each packet leaves.
// bmv2 drains those in packets a second, and cannot limit a port's sum. So the link's rate in bytes
// is kept by a qdisc behind the port, and all other traffic waits there.
// Needs limits.p4, headers.p4 and drops.p4.

// The serial number of each channel's latest data packet, and of the last to leave by each port.
register<bit<32>>(MAX_CHANNELS) offered;
register<bit<32>>(MAX_CHANNELS * MAX_PORTS) departed;

// For each session queue and port: its depth in packets, and `offered`, at its last departure.
register<bit<32>>(MAX_CHANNELS * MAX_PORTS) queue_packets;
register<bit<32>>(MAX_CHANNELS * MAX_PORTS) queue_offered;
// The controller writes each queue's limit here.
register<bit<32>>(MAX_CHANNELS * MAX_PORTS) queue_limit;

// When each port's qdisc will be empty, in 2**-16 us. Every byte that egress passes adds to it, and
// the controller checks it against the qdisc's own count several times a second.
register<bit<64>>(MAX_PORTS) link_free_at;
// Likewise, when an FCP may next leave it. Only sessions' packets, and those that ahead.p4 lets
// pass them, are ahead of one.
register<bit<64>>(MAX_PORTS) fcp_leaves_at;

control CountArrival(inout metadata_t meta) {
    apply {
        offered.read(meta.serial, meta.channel);
        meta.serial = meta.serial + 1;
        offered.write(meta.channel, meta.serial);
    }
}

control CountDeparture(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        offered.read(hdr.egress.serial, meta.channel);
        queue_offered.write(hdr.egress.index, hdr.egress.serial);
        queue_packets.write(hdr.egress.index, hdr.egress.behind);

        // bmv2 does not count tail drops, but they leave a gap in the serial numbers.
        hdr.egress.branch = AT_PORT(meta.channel, std.egress_port);
        departed.read(hdr.egress.serial, hdr.egress.branch);
        departed.write(hdr.egress.branch, meta.serial);
        if (meta.serial - hdr.egress.serial != 1 && hdr.egress.serial != 0) {
            COUNT_DROPS(Drop.QUEUE_FULL, std.egress_port,
                        (bit<64>)(meta.serial - hdr.egress.serial - 1));
        }
    }
}

#define NOW_IN_TICKS (std.egress_global_timestamp ++ 16w0)

control ReadSharedQueue(inout headers_t hdr, inout metadata_t meta,
                        inout standard_metadata_t std) {
    // `rate` is in 2**-24 bytes a microsecond. The qdisc sends `burst` bytes without queueing them.
    @name(".set_shared_queue")
    action set_shared_queue(bit<32> limit, bit<32> expedited_limit, bit<64> rate, bit<32> burst) {
        hdr.egress.index = AT_PORT(MAX_CHANNELS, std.egress_port);
        hdr.egress.limit = limit;
        hdr.egress.expedited_limit = expedited_limit;
        // What leaves ahead of the shared queue takes no room in it.
        bit<64> first_turn;
        fcp_leaves_at.read(first_turn, (bit<32>)std.egress_port);
        first_turn = GREATER(first_turn, NOW_IN_TICKS);
        link_free_at.read(hdr.egress.free_at, (bit<32>)std.egress_port);
        hdr.egress.depth =
            (bit<32>)(((hdr.egress.free_at |-| first_turn) >> 16) * rate >> 24) |-| burst;
    }

    @name(".shared_queues")
    table shared_queues {
        key = { std.egress_port: exact @name("port"); }
        actions = { set_shared_queue; }
        size = MAX_PORTS;
    }

    apply {
        if (shared_queues.apply().miss) DISCARD(Drop.QUEUE_FULL)
    }
}

control DropTail(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        if (hdr.egress.depth + std.packet_length > hdr.egress.limit) DISCARD(Drop.QUEUE_FULL)
    }
}

// Beyond its allowance it leaves last, so it is let in only while the link has little else to send.
control PoliceExpedited(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        if (hdr.egress.is_ahead == 0
            && hdr.egress.depth + std.packet_length > hdr.egress.expedited_limit)
            DISCARD(Drop.QUEUE_FULL)
    }
}

// The qdisc holds FCPs with their data, and so cannot count them as control packets.
counter(MAX_PORTS, CounterType.bytes) fcps_sent;

control ChargeLink(inout metadata_t meta, inout standard_metadata_t std) {
    bit<64> free_at;
    bit<64> now;
    bit<64> cost;

    // Times are in 2**-16 us. An idle link sends `burst_time`'s worth at once.
    @name(".charge_link")
    action charge_link(bit<32> port, bit<64> byte_time, bit<64> burst_time) {
        now = NOW_IN_TICKS;
        cost = (bit<64>)std.packet_length * byte_time;
        link_free_at.read(free_at, port);
        link_free_at.write(port, GREATER(now, free_at) + cost);
        cost = meta.queueing != Queueing.SHARED || meta.traffic == Traffic.FCP ? cost : 0;
        fcp_leaves_at.read(free_at, port);
        fcp_leaves_at.write(port, GREATER(now - burst_time, free_at) + cost);
    }

    @name(".links")
    table links {
        key = { std.egress_port: exact @name("port"); }
        actions = { charge_link; }
        size = MAX_PORTS;
    }

    apply {
        links.apply();
    }
}
