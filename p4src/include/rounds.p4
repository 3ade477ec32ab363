// Control rounds: every FCP is answered with a BCP, and the children's BCPs are consolidated.

// For each channel. The rate is written every round, which would cost more in a table.
register<bit<32>>(MAX_CHANNELS) channel_rate;
register<bit<32>>(MAX_CHANNELS) latest_round;
register<bit<8>>(MAX_CHANNELS) rounds_waited;
register<bit<32>>(MAX_CHANNELS) received_vector;
register<bit<32>>(MAX_CHANNELS) silent_vector;
// The worst BCP of the open round: its round, depth, target and rate.
register<bit<128>>(MAX_CHANNELS) worst_report;

// Each branch's latest BCP, with its rate inverted; zero until the branch has answered.
register<bit<160>>(MAX_CHANNELS * MAX_PORTS) reports;
// The same for the controller, which reads over Thrift, and so at most 63 bits at a time.
register<bit<32>>(MAX_CHANNELS * MAX_PORTS) report_round;
register<bit<32>>(MAX_CHANNELS * MAX_PORTS) report_depth;
register<bit<32>>(MAX_CHANNELS * MAX_PORTS) report_target;
register<bit<32>>(MAX_CHANNELS * MAX_PORTS) report_rate;

// P4 has no loops. Whole bytes of the vector are skipped at once.
#define IF_BRANCH(port, STEP) if (meta.vector[port:port] == 1) { STEP(port) }
#define FOR_EIGHT(first, STEP)                                                           \
    if (meta.vector[first + 7:first] != 0) {                                             \
        IF_BRANCH(first, STEP) IF_BRANCH(first + 1, STEP) IF_BRANCH(first + 2, STEP)     \
        IF_BRANCH(first + 3, STEP) IF_BRANCH(first + 4, STEP) IF_BRANCH(first + 5, STEP) \
        IF_BRANCH(first + 6, STEP) IF_BRANCH(first + 7, STEP)                            \
    }
#define FOR_EACH_BRANCH(STEP) \
    FOR_EIGHT(0, STEP) FOR_EIGHT(8, STEP) FOR_EIGHT(16, STEP) FOR_EIGHT(24, STEP)

#define REPORT_ROUND hdr.round.report[159:128]
#define REPORT_DEPTH hdr.round.report[127:96]
#define REPORT_TARGET hdr.round.report[95:64]
#define REPORT_SLOWNESS hdr.round.report[63:32]
#define REPORT_RECEIVERS hdr.round.report[31:16]
#define REPORT_SOURCES hdr.round.report[15:8]
#define REPORT_FLAGS hdr.round.report[7:0]

// Both kinds of stamp are gathered in one pass. A report that is too old counts as all zeros.
// A port's queue lies on the path of every receiver behind it, so it is summed once for each.
#define STAMP_BRANCH(port)                                                                        \
    READ_QUEUE(port)                                                                              \
    hdr.round.depth = GREATER(hdr.round.depth, hdr.round.queued);                                 \
    reports.read(hdr.round.report, AT_PORT(meta.channel, port));                                  \
    hdr.round.report = hdr.round.report * (bit<160>)ONE_IF_ZERO(                                  \
        (hdr.ctrl.round - REPORT_ROUND) |-| hdr.channel.timeout_rounds);                 \
    hdr.round.depth_sum = hdr.round.depth_sum + (bit<64>)REPORT_DEPTH                             \
        + (bit<64>)hdr.round.queued * (bit<64>)REPORT_RECEIVERS;                                  \
    hdr.round.target_sum = hdr.round.target_sum + (bit<64>)REPORT_TARGET;                         \
    hdr.round.receiver_sum = hdr.round.receiver_sum + (bit<32>)REPORT_RECEIVERS;                  \
    hdr.round.rate = LESSER(hdr.round.rate, ~REPORT_SLOWNESS);                                    \
    hdr.round.sources = GREATER(hdr.round.sources, REPORT_SOURCES);                               \
    hdr.round.flags = hdr.round.flags & REPORT_FLAGS;

// Works out what the BCP will say.
control Stamp(inout headers_t hdr, inout metadata_t meta) {
    apply {
        offered.read(meta.serial, meta.channel);
        hdr.round.depth = 0;
        hdr.round.target = hdr.channel.target;
        channel_rate.read(hdr.round.rate, meta.channel);
        hdr.round.depth_sum = 0;
        hdr.round.target_sum = 0;
        hdr.round.receiver_sum = 0;
        hdr.round.sources = 0;
        hdr.round.flags = CONFIRMED;
        FOR_EACH_BRANCH(STAMP_BRANCH)
        if (hdr.channel.exchange == Exchange.WORST) {
            channel_rate.read(hdr.round.rate, meta.channel);
            hdr.round.receiver_sum = 0;
            hdr.round.sources = 0;
            hdr.round.flags = 0;
        } else {
            if (hdr.round.depth_sum > 0xFFFFFFFF) { hdr.round.depth_sum = 0xFFFFFFFF; }
            if (hdr.round.target_sum > 0xFFFFFFFF) { hdr.round.target_sum = 0xFFFFFFFF; }
            if (hdr.round.receiver_sum > 0xFFFF) { hdr.round.receiver_sum = 0xFFFF; }
            hdr.round.depth = (bit<32>)hdr.round.depth_sum;
            hdr.round.target = (bit<32>)hdr.round.target_sum;
        }
    }
}

// A BCP counts if it answers a recent FCP, and a later one than its branch last answered.
control StoreReport(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        hdr.round.port_bit = 32w1 << (bit<8>)std.ingress_port;
        hdr.round.age = hdr.round.latest - hdr.ctrl.round;
        reports.read(hdr.round.report, AT_PORT(meta.channel, std.ingress_port));
        if (hdr.round.age > hdr.channel.timeout_rounds
            || (hdr.round.report != 0 && hdr.round.age >= hdr.round.latest - REPORT_ROUND))
            REFUSE(Drop.BCP_STALE)
        reports.write(AT_PORT(meta.channel, std.ingress_port),
                      hdr.ctrl.round ++ hdr.ctrl.depth ++ hdr.ctrl.target ++ ~hdr.ctrl.rate
                          ++ hdr.ctrl.receivers ++ hdr.ctrl.sources ++ hdr.ctrl.flags);
        report_round.write(AT_PORT(meta.channel, std.ingress_port), hdr.ctrl.round);
        report_depth.write(AT_PORT(meta.channel, std.ingress_port), hdr.ctrl.depth);
        report_target.write(AT_PORT(meta.channel, std.ingress_port), hdr.ctrl.target);
        report_rate.write(AT_PORT(meta.channel, std.ingress_port), hdr.ctrl.rate);
    }
}

#define WORST_ROUND hdr.round.worst[127:96]
#define WORST_DEPTH ((bit<64>)hdr.round.worst[95:64])
#define WORST_TARGET ((bit<64>)hdr.round.worst[63:32])

// Keeps the worst child of the open round, and tells the controller when the round closes.
control Consolidate(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        received_vector.read(hdr.round.received, meta.channel);
        silent_vector.read(hdr.round.silent, meta.channel);
        rounds_waited.read(hdr.round.waited, meta.channel);
        worst_report.read(hdr.round.worst, meta.channel);
        if (meta.traffic == Traffic.FCP) {
            hdr.round.waited = hdr.round.waited + 1;
            if (hdr.round.waited > PATIENCE_ROUNDS) {
                hdr.round.silent = meta.vector & ~hdr.round.received;
            }
        } else {
            // Beta is compared by cross-multiplying. Of equals, the smaller target asks for less.
            hdr.round.depth_sum = (bit<64>)hdr.ctrl.depth * WORST_TARGET;
            hdr.round.target_sum = WORST_DEPTH * (bit<64>)hdr.ctrl.target;
            if (hdr.round.received == 0 || hdr.round.depth_sum > hdr.round.target_sum
                || (hdr.round.depth_sum == hdr.round.target_sum
                    && (bit<64>)hdr.ctrl.target < WORST_TARGET)) {
                hdr.round.worst =
                    hdr.ctrl.round ++ hdr.ctrl.depth ++ hdr.ctrl.target ++ hdr.ctrl.rate;
            }
            hdr.round.received = hdr.round.received | hdr.round.port_bit;
            hdr.round.silent = hdr.round.silent & ~hdr.round.port_bit;
        }
        if (hdr.round.waited > PATIENCE_ROUNDS
            || (meta.traffic == Traffic.BCP
                && meta.vector & ~(hdr.round.received | hdr.round.silent) == 0)) {
            meta.event = 8w1 ++ 8w0 ++ (bit<16>)meta.channel ++ hdr.round.latest
                ++ hdr.round.received ++ hdr.round.worst[95:0]
                ++ (hdr.round.latest - WORST_ROUND) ++ std.ingress_global_timestamp;
            clone_preserving_field_list(CloneType.I2E, CPU_CLONE_SESSION, CLONED_FIELDS);
            hdr.round.received = 0;
            hdr.round.waited = 0;
        }
        received_vector.write(meta.channel, hdr.round.received);
        silent_vector.write(meta.channel, hdr.round.silent);
        rounds_waited.write(meta.channel, hdr.round.waited);
        worst_report.write(meta.channel, hdr.round.worst);
    }
}

control Rounds(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    // One for each channel, so that one source's flood costs only its own session.
    @name(".fcp_policer")
    meter(MAX_CHANNELS, MeterType.packets) fcp_policer;

    apply {
        hdr.round.setValid();
        if (meta.traffic == Traffic.FCP) {
            fcp_policer.execute_meter(meta.channel, meta.count);
            if (meta.count != V1MODEL_METER_COLOR_GREEN) REFUSE(Drop.CONTROL_FLOOD)
            std.mcast_grp = meta.fcp_group;
            std.priority = UNSHAPED_QUEUE;
            meta.queueing = Queueing.SHARED;
            hdr.round.latest = hdr.ctrl.round;
            latest_round.write(meta.channel, hdr.ctrl.round);
            Stamp.apply(hdr, meta);
        } else {
            mark_to_drop(std);
            // A summing switch answers with no target until it has heard from a receiver.
            if (hdr.ctrl.target == 0) { exit; }
            latest_round.read(hdr.round.latest, meta.channel);
            StoreReport.apply(hdr, meta, std);
        }
        if (hdr.channel.exchange == Exchange.WORST) {
            Consolidate.apply(hdr, meta, std);
        }
    }
}

// Turns the copy of an FCP that goes back upstream into the BCP.
control Answer(inout headers_t hdr, inout metadata_t meta) {
    apply {
        hdr.ethernet.destination = hdr.ethernet.source;
        hdr.ethernet.source = 16w0x0257 ++ hdr.channel.switch_address;
        hdr.ipv4.ttl = 64;
        hdr.ipv4.destination = hdr.ipv4.source;
        hdr.ipv4.source = hdr.channel.switch_address;
        COMPUTE_IPV4_CHECKSUM()
        hdr.udp.destination = hdr.udp.source;
        hdr.udp.source = CONTROL_PORT;
        hdr.prefix.kind = KIND_BCP;
        hdr.ctrl.depth = hdr.round.depth;
        hdr.ctrl.target = hdr.round.target;
        hdr.ctrl.rate = hdr.round.rate;
        hdr.ctrl.receivers = (bit<16>)hdr.round.receiver_sum;
        hdr.ctrl.sources = hdr.round.sources;
        hdr.ctrl.flags = hdr.round.flags;
        COMPUTE_CONTROL_CHECKSUM()
        hdr.udp.checksum = (bit<16>)meta.count;
    }
}
