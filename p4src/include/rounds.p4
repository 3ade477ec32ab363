// Control rounds.
//
// Once a period, a source sends a numbered forward control packet (FCP) down its tree. A switch
// copies it to every branch, and at once answers it with a backward control packet (BCP), stamped
// with what the switch knows. The BCP that comes up a branch is that branch's report. Hop by hop
// (Exchange.WORST), a round is the wait for a report from every branch: when it closes, the
// controller hears of the worst, and sets a new rate. Summed (Exchange.SUM), nothing waits, and
// each stamp adds up the latest reports.
//
// Needs limits.p4, headers.p4 and drops.p4. Its three parts, which ebpf/rounds.h has in one file,
// also need checksums.p4, controller.p4 and queues.p4.

#include "rounds/reports.p4"
#include "rounds/stamps.p4"
#include "rounds/worst.p4"

// The number of each channel's latest FCP.
register<round_t>(MAX_CHANNELS) latest_round;

control Rounds(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    // One for each channel, so that one source's flood costs only its own session.
    @name(".fcp_policer")
    meter(MAX_CHANNELS, MeterType.packets) fcp_policer;

    apply {
        hdr.round.setValid();
        if (meta.traffic == Traffic.FCP) {
            fcp_policer.execute_meter(meta.channel, hdr.checks.colour);
            if (hdr.checks.colour != V1MODEL_METER_COLOR_GREEN) REFUSE(Drop.CONTROL_FLOOD)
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
        // Egress needs only the stamp, and bmv2 would copy this header for every branch.
        hdr.round.setInvalid();
    }
}
