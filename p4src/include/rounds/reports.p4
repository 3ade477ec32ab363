// Keeps each branch's latest report.
// Needs limits.p4, headers.p4 and drops.p4. The caller sets hdr.round.latest.

// What a BCP says.
struct report_t {
    bytes_t depth;
    bytes_t target;
    rate_t rate;
    bit<16> receivers;
    bit<8> sources;
    bit<8> flags;
}

// A report is stored with the round that it answers. Its rate is inverted, so that all zeros is a
// report that adds nothing and limits no rate.
packed_report_t pack_report(in round_t round, in report_t report) {
    return round ++ report.depth ++ report.target ++ ~report.rate ++ report.receivers
        ++ report.sources ++ report.flags;
}

round_t round_answered(in packed_report_t bits) {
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

// A BCP counts if it answers a recent FCP, and a later one than its branch last answered.
control StoreReport(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        hdr.round.index = AT_PORT(meta.channel, std.ingress_port);
        reports.read(hdr.round.report, hdr.round.index);
        bit<32> age = hdr.round.latest - hdr.ctrl.round;
        bit<32> previous_age = hdr.round.latest - round_answered(hdr.round.report);
        if (age > hdr.channel.timeout_rounds || (hdr.round.report != 0 && age >= previous_age))
            REFUSE(Drop.BCP_STALE)

        report_t report = {
            depth = hdr.ctrl.depth, target = hdr.ctrl.target, rate = hdr.ctrl.rate,
            receivers = hdr.ctrl.receivers, sources = hdr.ctrl.sources, flags = hdr.ctrl.flags
        };
        reports.write(hdr.round.index, pack_report(hdr.ctrl.round, report));
        report_round.write(hdr.round.index, hdr.ctrl.round);
        report_depth.write(hdr.round.index, report.depth);
        report_target.write(hdr.round.index, report.target);
        report_rate.write(hdr.round.index, report.rate);
    }
}
