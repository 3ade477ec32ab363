// Keeps each branch's latest report. Of several children on one port, the slowest speaks for all.
// Needs limits.p4, headers.p4 and drops.p4. The caller sets hdr.round's `latest` and times.

// What a BCP says.
struct report_t {
    bytes_t depth;
    bytes_t target;
    rate_t rate;
    bit<16> receivers;
    bit<8> sources;
    bit<8> flags;
}

// A report is stored with the round from which it ages. Its rate is inverted, so that all zeros is
// a report that adds nothing and limits no rate.
packed_report_t pack_report(in round_t round, in report_t report) {
    return round ++ report.depth ++ report.target ++ ~report.rate ++ report.receivers
        ++ report.sources ++ report.flags;
}

round_t round_heard(in packed_report_t bits) {
    return bits[159:128];
}

action unpack_report(in packed_report_t bits, out report_t report) {
    report.depth = bits[127:96];
    report.target = bits[95:64];
    report.rate = ~bits[63:32];
    report.receivers = bits[31:16];
    report.sources = bits[15:8];
    report.flags = bits[7:0];
}

// For each channel and port; zero until the branch has answered.
register<packed_report_t>(MAX_CHANNELS * MAX_PORTS) reports;
// The same for the controller, which reads over Thrift, and so at most 63 bits at a time.
register<round_t>(MAX_CHANNELS * MAX_PORTS) report_round;
register<bytes_t>(MAX_CHANNELS * MAX_PORTS) report_depth;
register<bytes_t>(MAX_CHANNELS * MAX_PORTS) report_target;
register<rate_t>(MAX_CHANNELS * MAX_PORTS) report_rate;

// The child that each port follows.
register<packed_child_t>(MAX_CHANNELS * MAX_PORTS) followed;
// For the controller: a one, that child's path's coarse rate, and `heard_round`.
register<bit<57>>(MAX_CHANNELS * MAX_PORTS) report_path;

#define UNPACK_CHILD()                                  \
    hdr.child.has_answered = hdr.child.packed[111:104]; \
    hdr.child.address = hdr.child.packed[103:72];       \
    hdr.child.heard_round = hdr.child.packed[71:40];    \
    hdr.child.pace = hdr.child.packed[39:16];           \
    hdr.child.rtt = hdr.child.packed[15:0];

#define IS_FRESH(child, latest) \
    (child.has_answered == 1 && latest - child.heard_round <= hdr.channel.timeout_rounds)

// A BCP counts if it answers a recent FCP, and a later one than its sender last answered.
control StoreReport(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    round_t last_round;
    bit<32> age;

    action read_branch() {
        hdr.round.index = AT_PORT(meta.channel, std.ingress_port);
        hdr.child.setValid();
        followed.read(hdr.child.packed, hdr.round.index);
        UNPACK_CHILD()
        report_round.read(last_round, hdr.round.index);
        age = hdr.round.latest - hdr.ctrl.round;
        hdr.round.path = NO_LIMIT;
        hdr.round.rtt = (bit<64>)age * (bit<64>)hdr.channel.period_us
            + (bit<64>)(hdr.round.now_us - hdr.round.latest_us) >> 8;
    }

    action store() {
        report_t report = {
            depth = hdr.ctrl.depth, target = hdr.ctrl.target, rate = hdr.ctrl.rate,
            receivers = hdr.ctrl.receivers, sources = hdr.ctrl.sources, flags = hdr.ctrl.flags
        };
        reports.write(hdr.round.index, pack_report(hdr.round.latest, report));
        report_round.write(hdr.round.index, hdr.ctrl.round);
        report_depth.write(hdr.round.index, report.depth);
        report_target.write(hdr.round.index, report.target);
        report_rate.write(hdr.round.index, report.rate);
        report_path.write(hdr.round.index, 1w1 ++ hdr.round.path ++ hdr.round.latest);
        followed.write(hdr.round.index, 8w1 ++ hdr.ipv4.source ++ hdr.round.latest
                       ++ hdr.round.pace ++ (bit<16>)LESSER(hdr.round.rtt, 0xFFFF));
    }

    apply {
        read_branch();
        if (age > MAX_AGE_ROUNDS) REFUSE(Drop.BCP_STALE)

        if (hdr.ctrl.flags & LIMITED != 0) {
            hdr.round.path = hdr.ctrl.receivers ++ hdr.ctrl.sources;
            if (hdr.channel.exchange == Exchange.SUM) {
                hdr.round.path = hdr.ctrl.rate[31:8];
            }
        }
        hdr.round.pace = LESSER(hdr.ctrl.rate[31:8], hdr.round.path);
        if (hdr.ipv4.source == hdr.child.address) {
            if (hdr.child.has_answered == 1 && age >= hdr.round.latest - last_round)
                REFUSE(Drop.BCP_STALE)
        } else if (IS_FRESH(hdr.child, hdr.round.latest) && hdr.round.pace >= hdr.child.pace) {
            exit;
        }
        store();
    }
}
