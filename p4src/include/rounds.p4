// Control rounds.
//
// Once a period, a source sends a numbered forward control packet (FCP) down its tree. A switch
// copies it to every branch, and at once answers it with a backward control packet (BCP), stamped
// with what the switch knows. The BCP that comes up a branch is that branch's report. Hop by hop
// (Exchange.WORST), a round is the wait for a report from every branch: when it closes, the
// controller hears of the worst, and sets a new rate. Summed (Exchange.SUM), nothing waits, and
// each stamp adds up the latest reports.
//
// Needs limits.p4, headers.p4 and drops.p4. Its parts also need checksums.p4, controller.p4,
// queues.p4 and meter.p4.

#include "rounds/reports.p4"
#include "rounds/paths.p4"
#include "rounds/stamps.p4"
#include "rounds/worst.p4"

// The number of each channel's latest FCP, and when it came.
register<round_t>(MAX_CHANNELS) latest_round;
register<bit<32>>(MAX_CHANNELS) latest_us;

control Rounds(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    // One for each channel, so that one source's flood costs only its own session.
    @name(".fcp_policer")
    meter(MAX_CHANNELS, MeterType.packets) fcp_policer;

    apply {
        hdr.round.setValid();
        hdr.round.now_us = SCENARIO_US(std.ingress_global_timestamp);
        if (meta.traffic == Traffic.FCP) {
            fcp_policer.execute_meter(meta.channel, hdr.checks.colour);
            if (hdr.checks.colour != V1MODEL_METER_COLOR_GREEN) REFUSE(Drop.CONTROL_FLOOD)
            std.mcast_grp = hdr.tree.fcp_group;
            std.priority = UNSHAPED_QUEUE;
            hdr.round.latest = hdr.ctrl.round;
            latest_round.write(meta.channel, hdr.ctrl.round);
            latest_us.write(meta.channel, hdr.round.now_us);
            Stamp.apply(hdr, meta);
            if (hdr.ctrl.flags & STAMPED != 0) {
                if (meta.queueing == Queueing.SHARED) {
                    RemoveStamp.apply(hdr);
                } else {
                    NoteArrival.apply(hdr, meta, std);
                    AddPath.apply(hdr, meta);
                }
            }
            meta.queueing = Queueing.SHARED;
        } else {
            mark_to_drop(std);
            // A summing switch answers with no target until it has heard from a receiver.
            if (hdr.ctrl.target == 0) { exit; }
            latest_round.read(hdr.round.latest, meta.channel);
            latest_us.read(hdr.round.latest_us, meta.channel);
            StoreReport.apply(hdr, meta, std);
        }
        if (hdr.channel.exchange == Exchange.WORST) {
            Consolidate.apply(hdr, meta, std);
        }
    }
}
