// Answers an FCP: ingress gathers the stamp from the branches, and egress writes it into the BCP.
// Needs limits.p4, headers.p4, checksums.p4, queues.p4 and reports.p4.

// The controller writes each channel's rate every round, which would cost more in a table.
register<rate_t>(MAX_CHANNELS) channel_rate;

// Calls step(port) for each port of the vector. P4 has no loops. Empty bytes are skipped at once.
#define IF_BRANCH(port, step) if (hdr.tree.vector[port:port] == 1) { step(port); }
#define FOR_EIGHT(first, step)                                                           \
    if (hdr.tree.vector[first + 7:first] != 0) {                                             \
        IF_BRANCH(first, step) IF_BRANCH(first + 1, step) IF_BRANCH(first + 2, step)     \
        IF_BRANCH(first + 3, step) IF_BRANCH(first + 4, step) IF_BRANCH(first + 5, step) \
        IF_BRANCH(first + 6, step) IF_BRANCH(first + 7, step)                            \
    }
#define FOR_EACH_BRANCH(step) \
    FOR_EIGHT(0, step) FOR_EIGHT(8, step) FOR_EIGHT(16, step) FOR_EIGHT(24, step)

control Stamp(inout headers_t hdr, inout metadata_t meta) {
    action start_stamp() {
        offered.read(meta.serial, meta.channel);
        channel_rate.read(hdr.round.own_rate, meta.channel);
        hdr.round.deepest = 0;
        hdr.round.deepest_heard = 0;
        hdr.stamp = {
            depth = 0, target = 0, rate = hdr.round.own_rate, receivers = 0, sources = 0,
            flags = CONFIRMED
        };
    }

    // The last departure's depth would be stale while the queue fills faster than it drains, so
    // what has arrived since is added. That cannot be told where several sources share a queue.
    action read_queue(in bit<32> port) {
        queue_packets.read(hdr.round.queue.packets, AT_PORT(meta.queue, port));
        queue_offered.read(hdr.round.queue.offered, AT_PORT(meta.queue, port));
        queue_limit.read(hdr.round.queue.limit, AT_PORT(meta.queue, port));
        hdr.round.queue.packets = hdr.round.queue.packets
            + (meta.serial - hdr.round.queue.offered) * hdr.channel.owns_queue;
        hdr.round.queue.depth =
            LESSER(hdr.round.queue.packets, hdr.round.queue.limit) * hdr.channel.packet_bytes;
    }

    // A report that is too old counts as all zeros.
    action read_fresh_report(in bit<32> port) {
        reports.read(hdr.round.report, AT_PORT(meta.channel, port));
        bit<32> age = hdr.ctrl.round - round_heard(hdr.round.report);
        hdr.round.report =
            hdr.round.report * (packed_report_t)ONE_IF_ZERO(age |-| hdr.channel.timeout_rounds);
    }

    // Gathers for both exchanges, so that the ports are unrolled only once.
    action add_branch(in bit<32> port) {
        read_queue(port);
        hdr.round.deepest = GREATER(hdr.round.deepest, hdr.round.queue.depth);

        read_fresh_report(port);
        report_t report;
        unpack_report(hdr.round.report, report);
        hdr.round.deepest_heard = GREATER(hdr.round.deepest_heard,
                                          hdr.round.queue.depth * (1 - ONE_IF_ZERO(report.target)));
        // A port's queue lies on the path of every receiver behind it, so it counts once for each.
        hdr.stamp.depth = hdr.stamp.depth + (bit<64>)report.depth
            + (bit<64>)hdr.round.queue.depth * (bit<64>)report.receivers;
        hdr.stamp.target = hdr.stamp.target + (bit<64>)report.target;
        hdr.stamp.receivers = hdr.stamp.receivers + (bit<32>)report.receivers;
        hdr.stamp.rate = LESSER(hdr.stamp.rate, report.rate);
        hdr.stamp.sources = GREATER(hdr.stamp.sources, report.sources);
        hdr.stamp.flags = hdr.stamp.flags & report.flags;
    }

    // Hop by hop, a switch speaks only of itself.
    action stamp_own_state() {
        hdr.stamp = {
            depth = (bit<64>)hdr.round.deepest, target = (bit<64>)hdr.channel.target,
            rate = hdr.round.own_rate, receivers = 0, sources = 0, flags = 0
        };
    }

    action cap_sums() {
        hdr.stamp.depth = LESSER(hdr.stamp.depth, 0xFFFFFFFF);
        hdr.stamp.target = LESSER(hdr.stamp.target, 0xFFFFFFFF);
        hdr.stamp.receivers = LESSER(hdr.stamp.receivers, 0xFFFF);
    }

    apply {
        start_stamp();
        FOR_EACH_BRANCH(add_branch)
        if (hdr.channel.exchange == Exchange.WORST) {
            // A silent branch is slowed alone, so its queue counts only if all are silent.
            if (hdr.stamp.target != 0) {
                hdr.round.deepest = hdr.round.deepest_heard;
            }
            stamp_own_state();
        } else {
            cap_sums();
        }
    }
}

// Turns the copy of an FCP that goes back upstream into the BCP.
control Answer(inout headers_t hdr) {
    apply {
        hdr.checks.setValid();
        hdr.ethernet.destination = hdr.ethernet.source;
        hdr.ethernet.source = 16w0x0257 ++ hdr.channel.switch_address;
        hdr.ipv4.ttl = 64;
        hdr.ipv4.destination = hdr.ipv4.source;
        hdr.ipv4.source = hdr.channel.switch_address;
        COMPUTE_IPV4_CHECKSUM()
        hdr.udp.destination = hdr.udp.source;
        hdr.udp.source = CONTROL_PORT;
        hdr.prefix.kind = KIND_BCP;
        hdr.ctrl.depth = (bytes_t)hdr.stamp.depth;
        hdr.ctrl.target = (bytes_t)hdr.stamp.target;
        hdr.ctrl.rate = hdr.stamp.rate;
        hdr.ctrl.receivers = (bit<16>)hdr.stamp.receivers;
        hdr.ctrl.sources = hdr.stamp.sources;
        hdr.ctrl.flags = hdr.stamp.flags;
        COMPUTE_CONTROL_CHECKSUM()
        hdr.udp.checksum = (bit<16>)hdr.checks.sum;
    }
}
