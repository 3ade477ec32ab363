// Keeps the worst report of the open round, and tells the controller when the round closes.
// Needs limits.p4, headers.p4 and controller.p4. The caller sets hdr.round.latest.

// As much of a report as the controller hears of.
struct worst_t {
    round_t round;
    bytes_t depth;
    bytes_t target;
    rate_t rate;
}

packed_worst_t pack_worst(in worst_t worst) {
    return worst.round ++ worst.depth ++ worst.target ++ worst.rate;
}

worst_t unpack_worst(in packed_worst_t bits) {
    return { round = bits[127:96], depth = bits[95:64], target = bits[63:32], rate = bits[31:0] };
}

// Beta, which is depth over target, is compared by cross-multiplying. Of equals, the smaller target
// asks for less.
bool is_worse(in worst_t report, in worst_t other) {
    bit<64> mine = (bit<64>)report.depth * (bit<64>)other.target;
    bit<64> theirs = (bit<64>)other.depth * (bit<64>)report.target;
    return mine > theirs || (mine == theirs && report.target < other.target);
}

// Each channel's open round. round_work_t says what these hold.
register<vector_t>(MAX_CHANNELS) received_vector;
register<vector_t>(MAX_CHANNELS) silent_vector;
register<bit<8>>(MAX_CHANNELS) rounds_waited;
register<packed_worst_t>(MAX_CHANNELS) worst_report;

control Consolidate(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    action load_round() {
        received_vector.read(hdr.round.received, meta.channel);
        silent_vector.read(hdr.round.silent, meta.channel);
        rounds_waited.read(hdr.round.waited, meta.channel);
        worst_report.read(hdr.round.worst, meta.channel);
    }

    action save_round() {
        received_vector.write(meta.channel, hdr.round.received);
        silent_vector.write(meta.channel, hdr.round.silent);
        rounds_waited.write(meta.channel, hdr.round.waited);
        worst_report.write(meta.channel, hdr.round.worst);
    }

    action note_answer() {
        vector_t branch = 32w1 << (bit<8>)std.ingress_port;
        hdr.round.received = hdr.round.received | branch;
        hdr.round.silent = hdr.round.silent & ~branch;
    }

    action close_round() {
        worst_t worst = unpack_worst(hdr.round.worst);
        meta.event = pack_round_event({
            channel = (bit<16>)meta.channel,
            round = hdr.round.latest,
            received = hdr.round.received,
            depth = worst.depth,
            target = worst.target,
            rate = worst.rate,
            age = hdr.round.latest - worst.round,
            closed_us = std.ingress_global_timestamp
        });
        clone_preserving_field_list(CloneType.I2E, CPU_CLONE_SESSION, CLONED_FIELDS);
        hdr.round.received = 0;
        hdr.round.waited = 0;
    }

    apply {
        load_round();
        if (meta.traffic == Traffic.FCP) {
            hdr.round.waited = hdr.round.waited + 1;
            if (hdr.round.waited > PATIENCE_ROUNDS) {
                hdr.round.silent = hdr.tree.vector & ~hdr.round.received;
                close_round();
            }
        } else {
            worst_t report = { hdr.ctrl.round, hdr.ctrl.depth, hdr.ctrl.target, hdr.ctrl.rate };
            bool is_worst = is_worse(report, unpack_worst(hdr.round.worst));
            if (hdr.round.received == 0 || is_worst) {
                hdr.round.worst = pack_worst(report);
            }
            note_answer();
            if (hdr.tree.vector & ~(hdr.round.received | hdr.round.silent) == 0) {
                close_round();
            }
        }
        save_round();
    }
}
