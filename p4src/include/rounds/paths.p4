// What lets each hop learn its path.
//
// A switch stamps each copy of an FCP with the time, and with how much data has left by that port.
// As a child, it keeps its parent's stamp beside its own time and count. The controller works out
// from those what the path can carry, and BCPs take that back to the parent.
//
// Needs limits.p4, headers.p4, checksums.p4, meter.p4 and reports.p4.

// The data that has come in: for each channel, and then for each shared queue and port.
#define POOL(queue, port) (MAX_CHANNELS + AT_PORT(queue, port))
register<bytes_t>(MAX_CHANNELS + MAX_CHANNELS * MAX_PORTS) arrived_bytes;

// Each channel's latest stamp, and what had been counted when it came. The controller reads at most
// 63 bits at a time. `arrival_sent_us` starts with a one, so it is zero only until the first.
register<bit<33>>(MAX_CHANNELS) arrival_sent_us;
register<bit<48>>(MAX_CHANNELS) arrival_sent_bytes_and_rtt;
register<bit<48>>(MAX_CHANNELS) arrival_bytes_and_marks;
register<bit<32>>(MAX_CHANNELS) arrival_us;

// The controller writes here what it has learned, inverted so that zero is no limit.
register<coarse_t>(MAX_CHANNELS) channel_path;

control CountData(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    bytes_t count;

    action add_arrived(in bit<32> index) {
        arrived_bytes.read(count, index);
        arrived_bytes.write(index, count + std.packet_length);
    }

    apply {
        add_arrived(meta.channel);
        if (hdr.tree.shares_queue == 1) {
            add_arrived(POOL(meta.queue, std.ingress_port));
        }
    }
}

control NoteArrival(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    action note() {
        arrived_bytes.read(hdr.round.arrived, hdr.round.index);
        arrival_sent_us.write(meta.channel, 1w1 ++ hdr.ctrl.target);
        arrival_sent_bytes_and_rtt.write(meta.channel, hdr.ctrl.depth ++ hdr.ctrl.rate[15:0]);
        arrival_bytes_and_marks.write(meta.channel, hdr.round.arrived ++ hdr.round.marks[15:0]);
        arrival_us.write(meta.channel, hdr.round.now_us);
    }

    apply {
        hdr.round.index = meta.channel;
        if (hdr.ctrl.flags & ALL_SOURCES != 0) {
            hdr.round.index = POOL(meta.queue, std.ingress_port);
        }
        arrival_bytes_and_marks.read(hdr.round.marks, meta.channel);
        // A mark of congestion tells of this hop alone, so it is counted and cleared.
        if (hdr.ipv4.tos & ECN_CONGESTED == ECN_CONGESTED) {
            hdr.round.marks = hdr.round.marks + 1;
            hdr.ipv4.tos = hdr.ipv4.tos - 1;
            COMPUTE_IPV4_CHECKSUM()
        }
        note();
    }
}

// Adds to the BCP what the controller has learned. A summed one has no spare bytes for it.
control AddPath(inout headers_t hdr, inout metadata_t meta) {
    apply {
        channel_path.read(hdr.round.path, meta.channel);
        hdr.round.path = ~hdr.round.path;
        if (hdr.round.path != NO_LIMIT) {
            hdr.round.path_rate = (bit<64>)(hdr.round.path ++ 8w0);
            if (hdr.ctrl.flags & ALL_SOURCES == 0 && hdr.stamp.sources > 1) {
                hdr.round.path_rate = hdr.round.path_rate * (bit<64>)hdr.stamp.sources;
            }
            if (hdr.channel.exchange == Exchange.WORST) {
                hdr.stamp.receivers = (bit<32>)hdr.round.path[23:8];
                hdr.stamp.sources = hdr.round.path[7:0];
                hdr.stamp.flags = hdr.stamp.flags | LIMITED;
            } else if (hdr.round.path_rate < (bit<64>)hdr.stamp.rate) {
                hdr.stamp.rate = (rate_t)hdr.round.path_rate;
                hdr.stamp.flags = hdr.stamp.flags | LIMITED;
            }
        }
    }
}

// With no queue of the session's own, there is no count to stamp the next hop with.
control RemoveStamp(inout headers_t hdr) {
    apply {
        hdr.checks.setValid();
        hdr.ctrl.flags = 0;
        COMPUTE_CONTROL_CHECKSUM()
        hdr.udp.checksum = (bit<16>)hdr.checks.sum;
    }
}

control StampCopy(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    bit<64> leaves_at;

    action read_branch() {
        hdr.child.setValid();
        hdr.checks.setValid();
        followed.read(hdr.child.packed, AT_PORT(meta.channel, std.egress_port));
        sent_bytes.read(hdr.ctrl.depth, AT_PORT(meta.queue, std.egress_port));
        UNPACK_CHILD()
        // Its wait in this switch's own qdisc must pass neither for a queue nor for distance.
        fcp_leaves_at.read(leaves_at, (bit<32>)std.egress_port);
        hdr.ctrl.target = SCENARIO_US(GREATER(NOW_IN_TICKS, leaves_at) >> 16);
        hdr.ctrl.sent_us =
            hdr.ctrl.sent_us + hdr.ctrl.target - SCENARIO_US(std.egress_global_timestamp);
        hdr.ctrl.rate = hdr.child.address[15:0] ++ hdr.child.rtt;
        hdr.ctrl.flags = STAMPED | (bit<8>)(1 - hdr.channel.owns_queue) * ALL_SOURCES;
    }

    apply {
        read_branch();
        if (!IS_FRESH(hdr.child, hdr.ctrl.round)) {
            hdr.child.pace = NO_LIMIT;
        }
        if (hdr.child.has_answered == 1) {
            hdr.ctrl.flags = hdr.ctrl.flags | FOLLOWING;
        }
        hdr.ctrl.receivers = hdr.child.pace[23:8];
        hdr.ctrl.sources = hdr.child.pace[7:0];
        COMPUTE_CONTROL_CHECKSUM()
        hdr.udp.checksum = (bit<16>)hdr.checks.sum;
    }
}
